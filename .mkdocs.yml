site_name: manyfit
site_dir: build/manual
use_directory_urls: false  # so that the pages open from a folder
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 3
exclude_docs: "*.py"
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - toc:
      permalink: true
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/declared_fields.py]
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - tour.md
  - Fitting:
      - layouts.md
      - formulas.md
      - labels.md
      - arrays.md
      - results.md
      - conventions.md
      - inference.md
      - serial.md
      - diagnostics.md
      - penalized.md
      - mixed.md
      - plots.md
      - sklearn.md
      - scaling.md
      - format.md
  - Comparing:
      - from-r.md
      - accuracy.md
      - performance.md
      - limits.md
  - Reference:
      - reference/index.md
      - reference/results.md
      - reference/modules.md
  - Developing:
      - architecture.md
      - contributing.md
