"""Every member of a fit under every variant and pair of variants, against dense algebra. See `matrix`."""

import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import manyfit as mf
from matrix import formulas
from matrix.cases import ONLY, Case
from matrix.cells import check
from matrix.members import FREE, MEMBERS, UNDETERMINED
from matrix.undefined import BLANKS, REFUSALS, applying, matches
from matrix.variants import COMBINATIONS, PAIRS, REFUSED_PAIRS, label, recipe_of
from truth import close, quiet

# The pairs take a minute or two. The kernels that they reach are tried by each variant alone and by the larger sets.
CASES = [pytest.param(names, marks=[pytest.mark.portable] * (names in PAIRS)) for names in COMBINATIONS]
BY_OLS_ALONE = [
    own for own in CASES if {"constrained", "subset", "gls", "AR(1)", "accumulated"}.isdisjoint(own.values[0])
]

OF_THE_DESIGN = ("stack", "gaps", "deficient", "no intercept", "cell means", "constant column")
DESIGNS = [names for names in COMBINATIONS if set(names) <= set(OF_THE_DESIGN)]


def complaint(member, case):
    """What is wrong with a cell, or None."""
    try:
        check(member, case)
    except Exception as error:
        return f"{member}: {type(error).__name__}: {error}"
    return None


@pytest.mark.parametrize("names", CASES, ids=label)
def test_each_member_equals_its_formula_or_is_refused(names):
    case = Case(recipe_of(names))
    complaints = [text for member in MEMBERS if (text := complaint(member, case))]
    if complaints:
        pytest.fail("\n".join(complaints), pytrace=False)


@pytest.mark.parametrize("names", BY_OLS_ALONE, ids=label)
def test_each_member_that_only_names_equals_its_formula(names):
    case = Case(replace(recipe_of(names), only=True))
    assert not hasattr(case.fit, "rank")
    assert [text for member in (*ONLY, "nobs", "status") if (text := complaint(member, case))] == []


@pytest.mark.parametrize("names", DESIGNS, ids=label)
@pytest.mark.parametrize("equations", [FREE, [UNDETERMINED]], ids=["estimable", "undetermined"])
def test_power_equals_its_formula(names, equations):
    case = Case(recipe_of(names))
    design, K = case.design, case.design.equations(equations)[0]
    X = np.stack([design.matrix(table)[:, design.intercept :] for table in case.tables])
    coef, sigma = np.linspace(0.6, -0.2, len(design.names)), 1.7
    with quiet():
        got = mf.power(X if case.recipe.stack else X[0], coef, sigma, K, alpha=0.013, intercept=design.intercept)
    want = np.reshape(
        [formulas.power(formulas.planned(d), coef, sigma, K, 0.013) for d in case.dense.values()], case.shape
    )
    close(got, want, rtol=1e-8)
    assert ((want > 0.013) & (want < 0.999)).all() or (case.recipe.deficient and equations != FREE)


@pytest.mark.portable
@pytest.mark.parametrize("names", REFUSED_PAIRS, ids=label)
def test_a_pair_that_cannot_be_formed_is_refused(names):
    error, phrase = REFUSED_PAIRS[names]
    with pytest.raises(error, match=phrase):
        Case(recipe_of(names))


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def member_of(key):
    return key.split(",")[0]


@pytest.mark.portable
class TestTheTable:
    def test_has_every_member_of_a_fit(self):
        assert public(Case(recipe_of([])).fit) - set(map(member_of, MEMBERS)) == set()

    def test_has_every_field_and_method_of_a_record(self):
        case, found, checked = Case(recipe_of([])), set(), set()
        for key, member in MEMBERS.items():
            if member.per == "batch" or applying(REFUSALS, key, case.recipe):
                continue
            with quiet(), np.errstate(all="ignore"):
                result, truth = member.call(case.fit, case), member.truth(case.dense[()])
            if not isinstance(
                result, np.ndarray | np.generic | dict | pd.DataFrame | xr.Dataset | xr.DataArray | mf.Fit
            ):
                found |= {f"{member_of(key)}.{name}" for name in public(result)}
            if isinstance(truth, dict):
                checked |= {f"{member_of(key)}.{name}" for name in [*truth, *["tidy"] * bool(member.tidy)]}
        assert "contrast.se" in found
        assert {name for name in found - checked if not name.endswith(".to_xarray")} == set()  # see test_cubes.py

    def test_has_no_rule_that_applies_to_nothing(self):
        recipes = list(map(recipe_of, COMBINATIONS))
        for rule in [*REFUSALS, *BLANKS]:
            assert any(map(rule.when, recipes)), rule
            for pattern in rule.members:
                assert any(matches(key, [pattern]) for key in MEMBERS), pattern

    def test_has_wrong_edits_that_still_apply(self):
        """That it catches them takes minutes to show, and is left to .ci/mutate."""
        mutations = tomllib.loads((Path(formulas.__file__).parent / "mutations.toml").read_text())["mutation"]
        counts = {
            own["name"]: (Path(mf.__file__).parent / own["file"]).read_text().count(own["right"]) for own in mutations
        }
        assert {name: count for name, count in counts.items() if count != 1} == {}

    @pytest.mark.parametrize("layout", ["stack", "responses", "groups"])
    def test_has_subsets_that_differ_by_fit(self, layout):
        case = Case(recipe_of(["subset", layout]))
        lacking = [{case.design.names[j] for j in np.flatnonzero(~chosen)} for chosen in case.chosen]
        assert lacking[0] >= {"u"}
        assert lacking[1] == {"g[T.b]", "g[T.c]"}

    def test_has_three_types_of_anova_that_differ(self):
        d = Case(recipe_of([])).dense[()]
        assert np.diff(np.sort([formulas.anova(d, kind)["ss"][0] for kind in (1, 2, 3)])).min() > 0.1
