"""The examples in the docstrings, the README and the manual all run, and no public name or page is left out."""

import doctest
import inspect
import re
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import manyfit as mf
import manyfit.dask
import manyfit.plot
import manyfit.sklearn

pytestmark = pytest.mark.portable

ROOT = Path(__file__).parents[2]
PAGES = sorted(ROOT.glob("docs/**/*.md"))
MODULES = (mf, mf.bases, mf.linalg, manyfit.plot, manyfit.dask, manyfit.sklearn)
PUBLIC = {
    f"{module.__name__}.{name}": item
    for module in MODULES
    for name in module.__all__
    if callable(item := getattr(module, name))
}
MEMBERS = {
    f"{owner.__name__}.{name}": getattr(owner, name)
    for owner in (mf.Fit, mf.Accumulator)
    for name in dir(owner)
    if not name.startswith("_")
}
EXAMPLES = {name: item for name, item in (PUBLIC | MEMBERS).items() if ">>>" in (item.__doc__ or "")}


@pytest.fixture(autouse=True)
def _figures_without_a_screen():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


def test_every_public_name_has_an_example():
    assert not set(PUBLIC) - set(EXAMPLES)
    assert [name for name, item in MEMBERS.items() if not item.__doc__] == []


@pytest.mark.parametrize("name", [name for name, item in PUBLIC.items() if inspect.isfunction(item)])
def test_docstring_has_every_parameter_and_the_result(name):
    text = inspect.getdoc(PUBLIC[name])
    headings = re.findall(r"^[\w*][\w, *]*(?= :|$)", text.partition("Parameters\n---")[2], re.MULTILINE)
    assert set(inspect.signature(PUBLIC[name]).parameters) <= set(re.findall(r"\w+", " ".join(headings)))
    assert "Returns\n---" in text


@pytest.mark.parametrize("name", EXAMPLES)
def test_docstring(name):
    test = doctest.DocTestParser().get_doctest(EXAMPLES[name].__doc__, {}, name, None, 0)
    assert doctest.DocTestRunner().run(test).failed == 0


@pytest.mark.filterwarnings("ignore::manyfit.FitWarning")
@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: str(page.relative_to(ROOT)))
def test_page(page):
    text, scope = page.read_text(), {}
    for code in re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        exec(compile(code, page.name, "exec"), scope)
    assert [link for link in re.findall(r"\]\(([\w./-]+)[#)]", text) if not (page.parent / link).exists()] == []


def test_the_readme_lists_every_page():
    listed = re.findall(r"\]\(docs/([\w-]+\.md)\)", (ROOT / "README.md").read_text())
    assert {page.name for page in ROOT.glob("docs/*.md")} - set(listed) == {"index.md"}
