"""The grammar of formulas and the choice of full or reduced codings, against Formulaic's; and their limits."""

import random
import sys

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix

import manyfit as mf
from truth import close, ols, run

pytestmark = pytest.mark.portable

_rng = np.random.default_rng(7)
DATA = pd.DataFrame(
    {name: _rng.normal(size=80) for name in "yxzu"} | {name: _rng.choice(list("abc"), 80) for name in "ghk"}
)
ATOMS = ["x", "z", "u", "g", "h", "k", "C(g, contr.sum)", "poly(z, 2)"]


def random_terms(draw, depth):
    if depth == 0:
        return draw.choice(ATOMS)
    left, right = (random_terms(draw, draw.randrange(depth)) for _ in "lr")
    left = f"({left})" if draw.random() < 0.5 else left
    forms = [f"{left} {operator} {right}" for operator in "++*:/"]
    return draw.choice([*forms, f"({left} + {right}) ** 2", f"{left}:({right})", f"(x + {left} - u)"])


def test_random_terms_give_formulaics_columns():
    for draw in map(random.Random, range(60)):
        right = draw.choice(["", "", "0 + "]) + random_terms(draw, 3) + draw.choice(["", "", " - x", " - 1", " - g:h"])
        matrix, fit = model_matrix(right, DATA), ols(f"y ~ {right}", DATA, method="svd")
        assert fit.names == tuple(matrix.columns), right
        close(fit.predict(DATA), matrix.to_numpy(float) @ fit.coef, 1e-7, 1e-7)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("y ~ (x + z + u)^2 - z:u", ("Intercept", "x", "z", "u", "x:z", "x:u")),
        ("y ~ 0 + x + 1", ("Intercept", "x")),
        ("y ~ -1 + x - 0", ("Intercept", "x")),
        ("y ~\n x +\n z", ("Intercept", "x", "z")),
        ("y ~ x + (z > 0)", ("Intercept", "x", "z > 0")),
        ("y ~ I(x**2) + I(x ** 2)", ("Intercept", "I(x ** 2)")),
        ("y ~ I(x^2) + log(abs(z),2)", ("Intercept", "I(x^2)", "log(abs(z),2)")),
    ],
)
def test_terms_and_their_names(formula, names):
    assert mf.ols(formula, DATA).names == names


@pytest.mark.parametrize(
    ("formula", "responses"),
    [
        ("cbind(y, u) ~ x", {"y": DATA.y, "u": DATA.u}),
        ("cbind(both = y + u, y / 2) ~ x", {"both": DATA.y + DATA.u, "y / 2": DATA.y / 2}),
        ("y - u ~ x", {"y - u": DATA.y - DATA.u}),
        ("1 / y^2 ~ x", {"1 / y^2": DATA.y**-2}),
        ("y + 1 ~ x", {"y + 1": DATA.y + 1}),
        ("y > 0 ~ x", {"y > 0": 1.0 * (DATA.y > 0)}),
        (". ~ x + g + h + k", {"y": DATA.y, "z": DATA.z, "u": DATA.u}),
    ],
)
def test_left_sides(formula, responses):
    fit = mf.ols(formula, DATA)
    for name, values in responses.items():
        close(fit.response(name).fitted + fit.response(name).resid, values)
    assert fit.coef.size == len(responses) * len(fit.names)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + y", "response y is on the right"),
        ("y + u ~ x:u", "response u is on the right"),
        ("log(u) ~ log( u )", "is on the right"),
        ("y ~ . - zz", "no column 'zz'; did you mean 'z'"),
        ("y ~ x * z - x:zz", "no column 'zz'"),
        ("y + 2 * u ~ x", r"write I\(y \+ 2 \* u\) for one, or cbind\(y, 2 \* u\)"),
        ("y ~ 1 / x", r"write I\(1 / x\)"),
        ("y ~ x ** 0.5", r"I\(x \*\* 0.5\)"),
        ("y ~ x + 2", "the number 2 is no term"),
        ("y ~ x > 0", r"code goes in I\(\)"),
        ("y ~ 'x'", "backticks"),
        ("y ~ x z", "operator is missing"),
        ("y ~ x ~ z", "more than one ~"),
        (". ~ .", "only one side"),
        ("y ~ x + (1 | g)", "manyfit.mixed"),
        ("y ~ x:offset(z)", "term by itself"),
        ("y ~ x - offset(z)", r"offset\(-z\)"),
        ("y ~ " + "(" * 5000 + "x" + ")" * 5000, "more than 50 deep"),
        ("y ~ I(" + "+".join(["x"] * 5000) + ")", "too long"),
    ],
    ids=lambda text: text[:30],
)
def test_what_has_no_one_meaning_is_refused(formula, message):
    with pytest.raises(ValueError, match=message):
        mf.ols(formula, DATA)


@pytest.mark.parametrize(("right", "message"), [("x^2", r"I\(x\^2\) is a power"), ("(x - 1)", "move them outside")])
def test_what_changes_nothing_draws_a_warning(right, message):
    with pytest.warns(mf.FitWarning, match=message):
        assert mf.ols(f"y ~ {right}", DATA).names == ("Intercept", "x")


def test_a_high_power_of_few_terms_is_their_product():
    assert mf.ols("y ~ (x + z + u) ** 999999999", DATA).names == mf.ols("y ~ x * z * u", DATA).names


@pytest.mark.limits
@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_too_many_terms_are_refused_under_a_cap():
    result = run(
        """
        import resource
        numbers, labels = [f"x{j}" for j in range(30)], [f"g{j}" for j in range(24)]
        data = dict.fromkeys(["y", *numbers], [1.0, 2.0, 4.0]) | dict.fromkeys(labels, ["a", "b", "a"])
        mf.ols("y ~ g0", data)  # loads the libraries
        held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (held + 2**28, held + 2**28))
        for right in [f"({' + '.join(numbers)})**30", ".^30", " * ".join(labels), ":".join(labels)]:
            try:
                mf.ols(f"y ~ {right}", data)
            except ValueError as error:
                print(error)
        """
    )
    assert result.stdout.count("the limit is 50,000") == 4, result.stderr
