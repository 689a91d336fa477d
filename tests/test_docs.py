"""The examples in the docstrings, the README and the manual all run."""

import doctest
import re
from pathlib import Path

import pytest

import manyfit as mf
import manyfit.dask

pytestmark = pytest.mark.portable

ROOT = Path(__file__).parents[1]
PUBLIC = [getattr(mf, name) for name in mf.__all__ if callable(getattr(mf, name))]
PUBLIC += [getattr(module, name) for module in (mf.bases, mf.linalg, manyfit.dask) for name in module.__all__]
PUBLIC += [getattr(mf.Fit, name) for name in dir(mf.Fit) if not name.startswith("_")]
EXAMPLES = [item for item in PUBLIC if ">>>" in item.__doc__]


@pytest.mark.parametrize("item", EXAMPLES, ids=lambda item: item.__name__)
def test_docstring(item):
    test = doctest.DocTestParser().get_doctest(item.__doc__, {}, item.__name__, None, 0)
    assert doctest.DocTestRunner().run(test).failed == 0


@pytest.mark.filterwarnings("ignore::manyfit.FitWarning")
@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_page(page):
    text, scope = page.read_text(), {}
    for code in re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        exec(compile(code, page.name, "exec"), scope)
    assert [link for link in re.findall(r"\]\(([\w./-]+)[#)]", text) if not (page.parent / link).exists()] == []
