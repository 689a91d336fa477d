"""A formula's term, by its name, in the text of a hypothesis."""

import numpy as np
import pytest

import manyfit as mf
from every_result import DATA
from truth import close

pytestmark = pytest.mark.portable


@pytest.mark.parametrize("term", ["kind", "C(kind, contr.sum)", "poly(z, 3)", "kind:z"])
def test_a_term_is_tested_as_by_leaving_it_out(term):
    large = mf.ols(f"y ~ x + {term}", DATA, by="site")
    want = mf.compare(mf.ols("y ~ x", DATA, by="site"), large)
    for text in (term, f"{term} = 0", [term], f"{term}, {term}"):
        close(large.f_test(text).f, want.f[:, 0])
        close(large.f_test(text).df_num, want.df[:, 0])
    close(large.constrain(term).coef[:, :2], mf.ols("y ~ x", DATA, by="site").coef)


def test_a_term_goes_with_values_and_other_hypotheses():
    fit = mf.ols("y ~ x + kind", DATA)
    close(fit.f_test("x = 1, kind = -0.5").f, fit.f_test(np.eye(4)[1:], [1, -0.5, -0.5]).f)


@pytest.mark.parametrize("text", ["2 * kind", "kind + x", "kind = x", "x - kind", "kinds"])
def test_a_term_is_not_a_number(text):
    with pytest.raises(ValueError, match="could not read"):
        mf.ols("y ~ x + kind", DATA).f_test(text)
