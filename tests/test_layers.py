"""The source keeps to the layers of docs/architecture.md: each folder uses only those before it."""

import ast
import re
from pathlib import Path

import pytest

pytestmark = pytest.mark.portable

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "python" / "manyfit"
PYTHON_LAYERS = ["_base", "_native", "_problem", "_solve", "_inference", "_output", "_results", "_estimators"]
CPP_LAYERS = [
    "runtime",
    "special",
    "linalg",
    "triangle",
    "layouts",
    "solvers",
    "rows",
    "inference",
    "estimators",
    "bindings",
]


def sources(folder, pattern):
    found = sorted(folder.rglob(pattern))
    assert found
    return found


def imported_layers(path):
    """Wherever in the file they are imported. A public module, or the package itself, counts as "public"."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
        modules = [node.module] if isinstance(node, ast.ImportFrom) else []
        modules += [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for package, layer, *_ in (f"{module}.".split(".") for module in modules):
            if package == "manyfit":
                yield layer if layer.startswith("_") else "public"


@pytest.mark.parametrize("layer", PYTHON_LAYERS)
def test_python_imports_go_one_way(layer):
    allowed = PYTHON_LAYERS[: PYTHON_LAYERS.index(layer) + 1]
    files = [path for path in sources(PACKAGE / layer, "*.py*") if path.suffix in (".py", ".pyi")]
    assert [(path.name, used) for path in files for used in imported_layers(path) if used not in allowed] == []


@pytest.mark.parametrize("layer", CPP_LAYERS)
def test_includes_go_one_way(layer):
    allowed = CPP_LAYERS[: CPP_LAYERS.index(layer) + 1]
    for path in sources(ROOT / "cpp" / layer, "*.[ch]pp"):
        text = path.read_text()
        assert [own for own in re.findall(r'#include "([^"/]*)', text) if own not in allowed] == [], path
        assert layer == "bindings" or not re.search(r"#include <(pybind11|Python\.h)", text), path


def test_nothing_stands_outside_the_layers():
    modules = {path.relative_to(PACKAGE).parts[0] for path in sources(PACKAGE, "*.py")}
    assert {name for name in modules if name.startswith("_")} == {"__init__.py", *PYTHON_LAYERS}
    assert {path.name for path in (ROOT / "cpp").iterdir()} == set(CPP_LAYERS)


def test_the_tests_have_the_same_folders():
    folders = {path.parent.name for path in sources(ROOT / "tests", "*/test_*.py")}
    assert folders == {"public", *(layer.lstrip("_") for layer in PYTHON_LAYERS)}


def test_one_module_reads_the_packed_triangle():
    """Others may pass its two arrays along, but not look inside them."""
    readers = set()
    for path in (path for layer in PYTHON_LAYERS for path in sources(PACKAGE / layer, "*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            packed = node.value if isinstance(node, ast.Subscript) else None
            if getattr(packed, "attr", None) in ("design", "response") or getattr(packed, "id", None) == "design":
                readers.add(path.relative_to(PACKAGE).as_posix())
    assert readers == {"_solve/triangles.py"}


def test_no_public_member_of_a_result_is_written_twice():
    """A name may be written again only where it means something else, or adds to what it inherits."""
    owners = {}
    for path in sources(PACKAGE / "_results", "*.py"):
        for owner in (node for node in ast.parse(path.read_text()).body if isinstance(node, ast.ClassDef)):
            for method in owner.body:
                if isinstance(method, ast.FunctionDef) and not method.name.startswith("_"):
                    owners.setdefault(method.name, set()).add(owner.name)
    assert {name: found for name, found in owners.items() if len(found) > 1} == {
        "predict": {"Regression", "MixedFit"},  # with random effects
        "predict_interval": {"WithHypotheses", "MixedFit"},
        "tidy": {"Labelled", "MixedFit"},
        "response": {"Result", "Hits"},  # each hit's
        "rss": {"GoodnessMembers", "_TunedFit"},  # from a norm, or as the core gave it
        "df": {"MixedFit", "SerialFit"},  # Satterthwaite's, which no other fit has
        "path": {"PenalizedFit", "ComponentFit"},
    }
