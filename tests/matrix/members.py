"""The table of members. A key is the member's name, then after a comma what sets this call of it apart.

To add one, give `MEMBERS` a line: how to call it on a fit, and what it is for one `Dense` model.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import manyfit as mf
from matrix import formulas
from matrix.cases import CONSTRAINTS, saved_and_loaded
from matrix.data import SITES, XB, XC, new_rows


@dataclass(frozen=True)
class Member:
    call: Callable  # of the fit and its `Case`; gives an array, a record, or a dict of arrays
    truth: Callable  # of a `Dense`; gives an array, or a dict with the fields to check
    # "fit": the batch axes come first; "row": shaped like y; "new row": as predict(by=) gives it;
    # "each": called on each fit alone; "batch": one answer, whose truth is a function of the `Case`
    per: str = "fit"
    tidy: Callable | None = None  # for a record whose table is checked too: the columns that are not its fields
    untabled: tuple = ()  # the fields that its table leaves out
    always: bool = False  # whether `truth` also holds for a fit without estimates, which otherwise has NaN or 0


LEVEL = 0.83

# Equations: a mapping of names to multiples, and a value. Those of FREE can be tested under every variant.
FREE = (({"v": 1}, 0.6), ({"z": 2, "s": 1, XB: -1}, 0.2))
REDUNDANT = ({"v": 2, "z": -2, "s": -1, XB: 1}, 1.0)
UNCHOSEN = ({"u": 1}, 0.0)
AGAINST_SUBSET = ({"u": 1}, 0.5)
UNDETERMINED = ({"z": 1}, 0.45)  # by a deficient design
MIXED = (*FREE, ({"Intercept": 1, "x": 2, "v": 1}, 1.5), ({"x": 1}, 0.1), UNDETERMINED, AGAINST_SUBSET, *CONSTRAINTS)


def attribute(name, truth=None, **options):
    return Member(lambda fit, case: getattr(fit, name), truth or (lambda d: getattr(d, name)), **options)


def only(record, *names):
    return {name: record[name] for name in names}


def own_rows(d, values):
    return values if d.own_row is None else values[d.own_row]


def name_of(case, column):
    """What the fit calls a column of the design. The columns of a stack are numbered."""
    return case.names[case.design.names.index(column)]


PER_COEFFICIENT = {
    "coef": attribute("coef"),
    "se": attribute("se"),
    "t": attribute("t"),
    "p": attribute("p"),
    "log10p": attribute("log10p", lambda d: np.log10(d.p)),
    "estimable": attribute("estimable", lambda d: d.is_estimable(np.eye(d.k))),
}
PER_FIT = {
    "nobs": attribute("nobs", always=True),
    "rank": attribute("rank"),
    "df_resid": attribute("df_resid"),
    "status": attribute("status", formulas.status, always=True),
    "rss": attribute("rss"),
    "tss": attribute("tss", formulas.tss),
    "sigma": attribute("sigma"),
    "r2": attribute("r2", formulas.r2),
    "adj_r2": attribute("adj_r2", formulas.adj_r2),
    "f": attribute("f", lambda d: formulas.overall_test(d)["f"]),
    "f_p": attribute("f_p", lambda d: formulas.overall_test(d)["p"]),
    "loglik": attribute("loglik", formulas.loglik),
    "aic": attribute("aic", lambda d: formulas.information_criterion(d, 2)),
    "bic": attribute("bic", formulas.bic),
    "fpe": attribute("fpe", lambda d: d.sigma**2 * (1 + d.rank / d.nobs)),
    "cond": attribute("cond", formulas.cond),
}


def truths(d, *names):
    members = PER_COEFFICIENT | PER_FIT
    return {name: members[name].truth(d) for name in names}


def f_test(*equations, fields=("f", "df_num", "df_den", "p"), **options):
    return Member(
        lambda fit, case: fit.f_test(*case.design.equations(equations)),
        lambda d: only(formulas.f_test(d, equations), *fields),
        **options,
    )


def constrain(*equations):
    fields = ("coef", "se", "p", "estimable", "rank", "status", "rss", "sigma")
    return Member(
        lambda fit, case: fit.constrain(*case.design.equations(equations)),
        lambda d: truths(d.constrain(equations), *fields),
    )


def anova(kind, **options):
    return Member(lambda fit, case: fit.anova(kind), lambda d: formulas.anova(d, kind), **options)


def region(which, rows, fields=("center", "matrix"), **options):
    """`which` is a function of the `Case`, and `rows` one of the `Dense`, for the same combinations."""
    return Member(
        lambda fit, case: fit.confidence_region(which(case), LEVEL),
        lambda d: only(formulas.region(d, rows(d), LEVEL), *fields),
        **options,
    )


def free_rows(case_or_dense):
    return case_or_dense.design.equations(FREE)[0]


def region_methods(fit, case):
    """Measured by the region's own centre and matrix, which another line of the table checks."""
    region = fit.confidence_region(free_rows(case), LEVEL)
    direction = np.array([0.6, -0.8])
    step = direction / np.sqrt(direction @ region.matrix @ direction)[..., None]
    offsets = region.boundary(9) - region.center[..., None, :]
    return {
        "contains": np.stack([region.contains(region.center + part * step) for part in (-0.999, 0.999, 1.001)], -1),
        "boundary": (offsets @ region.matrix * offsets).sum(axis=-1),
        "boundary closes": offsets[..., 0, :] - offsets[..., -1, :],
        "boundary surrounds": offsets[..., :-1, :].mean(axis=-2),
    }


REGION_METHODS = {
    "contains": [True, True, False],
    "boundary": np.ones(9),
    "boundary closes": np.zeros(2),
    "boundary surrounds": np.zeros(2),
}


def band(kind, by=lambda case: None, **options):
    def truth(d):
        new = new_rows(d.recipe)
        return formulas.band(d, new, kind, LEVEL, new["w"])

    def call(fit, case):
        return fit.predict_interval(case.new, kind, level=LEVEL, weights=case.new_columns["w"], by=by(case))

    return Member(call, truth, **options)


def new_sites(case):
    return case.new_columns["site"]


def prediction(d):
    return d.predict(new_rows(d.recipe))


def null_projector(fit, case):
    basis = fit.null_space()
    return {"projector": basis @ basis.T, "directions": basis.shape[1]}


def null_truth(d):
    return {"projector": d.null_space @ d.null_space.T, "directions": d.null_space.shape[1]}


def printed_rows(text, names, count):
    """The first `count` words after each name."""
    rows = {words[0]: words[1 : 1 + count] for words in map(str.split, text.splitlines()) if words}
    return np.array([rows[name] for name in names])


def printed(fit, case):
    text = fit.summary()
    rows = printed_rows(text, case.names, 5 if case.recipe.ar1 else 4)
    return {"rows": rows[:, [0, 1, -2, -1]], "sigma": re.search(r"standard error: (\S+)", text)[1]}


def printed_digest(fit, case):
    return printed_rows(fit.summary(), case.names, 3 if case.shape else 1)


def digest_truth(case):
    """Quantiles over the batch, of coefficients that another line of the table checks."""
    if not case.shape:
        return case.fit.coef[:, None]
    columns = np.ma.masked_invalid(case.fit.coef.reshape(-1, len(case.names))).T
    return [np.quantile(c.compressed(), [0.05, 0.5, 0.95]) if c.count() else [np.nan] * 3 for c in columns]


def keys_truth(case):
    if not case.recipe.groups:
        return {"names": np.array([], str)}
    return {"names": ["site"], "site": case.sites if case.recipe.part else list(SITES)}


def group_truth(case):
    coef = case.fit.coef[case.sites == "r"]
    return coef if case.recipe.windows else coef[0]


def response_truth(case):
    """Of the last response, which a part of a batch of responses alone holds first."""
    if not case.recipe.responses:
        return case.fit.se
    return case.fit.se[..., 0 if case.recipe.part and len(case.shape) == 1 else -1, :]


def interaction(case):
    """The term by its name, or for a stack, which has no formula, its columns."""
    return [name_of(case, XB), name_of(case, XC)] if case.recipe.stack else ["x:g"]


def some_places(d):
    return [d.design.names.index(name) for name in ("v", XB, XC)]


def own_df(d, name="df"):
    """The column that a table has only where the errors are AR(1)."""
    return {name: float(d.df_resid) if d.solved else np.nan} if d.recipe.ar1 else {}


def some_coefficients(d):
    lower, upper = formulas.conf_int(d, LEVEL).T
    columns = truths(d, *PER_COEFFICIENT) | {"lower": lower, "upper": upper}
    return {name: values[some_places(d)] for name, values in columns.items()}


def adjusted_truth(case):
    """Holm's, across the batch, of p-values that another line of the table checks."""
    by_term = case.fit.p.reshape(-1, len(case.names)).T
    return np.transpose([formulas.holm(p) for p in by_term]).ravel()


def compare_constrained(fit, case):
    if case.recipe.robust:  # it is compare that must refuse, and not constrain for want of rows
        return mf.compare(fit, fit)
    return mf.compare(fit.constrain(*case.design.equations(FREE)), fit.constrain(*case.design.equations(FREE[:1])), fit)


def compare_refitted(fit, case):
    """A constrained fit does not hold the model of x alone, so there the smaller has one more constraint."""
    if case.recipe.constrained:
        return mf.compare(fit if case.recipe.robust else fit.constrain(*case.design.equations(FREE[1:])), fit)
    return mf.compare(case.make(case.design.only("x"))[0], fit)


def compare_refitted_truth(d):
    return formulas.compare(d.constrain(FREE[1:]) if d.constraints else formulas.refit(d, d.design.only("x")), d)


MEMBERS = {
    **PER_COEFFICIENT,
    **PER_FIT,
    "status, explains each NaN": Member(
        lambda fit, case: (fit.status != 0) | ~np.isnan(fit.coef + fit.se).any(axis=-1), lambda d: True, always=True
    ),
    "aliased": attribute("aliased"),
    "vcov": Member(lambda fit, case: fit.vcov(), formulas.vcov),
    "conf_int": Member(lambda fit, case: fit.conf_int(LEVEL), lambda d: formulas.conf_int(d, LEVEL)),
    "sigma_conf_int": Member(lambda fit, case: fit.sigma_conf_int(LEVEL), lambda d: formulas.sigma_conf_int(d, LEVEL)),
    # Tests and regions
    "contrast": Member(
        lambda fit, case: fit.contrast(*case.design.equations(MIXED), level=LEVEL),
        lambda d: formulas.contrast(d, MIXED, LEVEL),
        tidy=lambda d: {"contrast": np.arange(len(MIXED))},
        untabled=("log10p",),
    ),
    "contrast, as text": Member(
        lambda fit, case: fit.contrast(f"{name_of(case, 'z')} - {name_of(case, XB)}", 0.2, 0.6),
        lambda d: {name: values[0] for name, values in formulas.contrast(d, [({"z": 1, XB: -1}, 0.2)], 0.6).items()},
    ),
    "f_test": f_test(*FREE, REDUNDANT, tidy=lambda d: {}),
    "f_test, partly fixed": f_test(*FREE, UNCHOSEN, CONSTRAINTS[0]),
    "f_test, of a term": Member(
        lambda fit, case: fit.f_test([name_of(case, "v"), *interaction(case)], 0.4),
        lambda d: formulas.f_test(d, [({name: 1}, 0.4) for name in ("v", XB, XC)]),
    ),
    "f_test, undetermined": f_test(FREE[0], UNDETERMINED),
    "f_test, unchosen": f_test(UNCHOSEN),
    "f_test, against a subset": f_test(FREE[0], AGAINST_SUBSET, fields=("f", "p")),
    "f_test, constrained": f_test(CONSTRAINTS[0]),
    "f_test, against constraints": f_test(FREE[0], ({XC: 1}, 0.7)),
    "constrain": constrain(*FREE, REDUNDANT),
    "constrain, undetermined": constrain(UNDETERMINED),
    "constrain, unchosen": constrain(UNCHOSEN),
    "constrain, against a subset": constrain(AGAINST_SUBSET),
    "anova, type 1": anova(
        1, untabled=("terms", "df_den"), tidy=lambda d: {"term": list(d.terms)} | own_df(d, "df_den")
    ),
    "anova, type 2": anova(2),
    "anova, type 3": anova(3),
    "confidence_region": region(free_rows, free_rows, tidy=lambda d: {"term": [0, 1]}),
    "confidence_region, methods": Member(region_methods, lambda d: REGION_METHODS),
    "confidence_region, by name": region(
        lambda case: [name_of(case, "v"), name_of(case, "u")],
        lambda d: d.design.combinations([{"v": 1}, {"u": 1}]),
        fields=["matrix"],
    ),
    "confidence_region, of all": region(lambda case: None, lambda d: np.eye(d.k), fields=["matrix"]),
    "compare": Member(
        compare_constrained,
        lambda d: formulas.compare(d.constrain(FREE), d.constrain(FREE[:1]), d),
        tidy=lambda d: {"step": [0, 1]},
    ),
    "compare, refitted": Member(compare_refitted, compare_refitted_truth),
    # By row
    "fitted": attribute("fitted", lambda d: own_rows(d, d.fitted + d.offset), per="row"),
    "resid": attribute("resid", lambda d: own_rows(d, d.y - d.fitted), per="row"),
    "forecast": attribute("forecast", formulas.forecast, per="row", always=True),
    "predict": Member(lambda fit, case: fit.predict(case.new), prediction),
    "predict, by group": Member(lambda fit, case: fit.predict(case.new, by=new_sites(case)), prediction, "new row"),
    "predict_interval, confidence": band("confidence"),
    "predict_interval, prediction": band(
        "prediction", tidy=lambda d: {"new_row" if d.recipe.windows else "row": np.arange(7)}
    ),
    "predict_interval, simultaneous": band("simultaneous"),
    "predict_interval, by group": band("prediction", by=new_sites, per="new row"),
    # Diagnostics
    "influence": Member(lambda fit, case: fit.influence(), formulas.influence, "row", tidy=lambda d: {}),
    "influence, press": Member(lambda fit, case: fit.influence(), lambda d: {"press": formulas.press(d)}),
    "residual_tests": Member(lambda fit, case: fit.residual_tests(), formulas.residual_tests, tidy=lambda d: {}),
    "hat_matrix": Member(lambda fit, case: fit.hat_matrix(), formulas.hat_matrix),
    "hat_matrix, of each": Member(lambda fit, case: fit.hat_matrix(), formulas.hat_matrix, "each"),
    "null_space": Member(null_projector, null_truth),
    "null_space, of each": Member(null_projector, null_truth, "each"),
    "vif": Member(lambda fit, case: fit.vif(), lambda d: formulas.inflation(d, centred=True)),
    "standardized_coef": attribute("standardized_coef", formulas.standardized_coef),
    # Tables and text
    "tidy": Member(
        lambda fit, case: fit.tidy(),
        lambda d: truths(d, *PER_COEFFICIENT),
        tidy=lambda d: {"term": d.names} | own_df(d),
    ),
    "tidy, with options": Member(
        lambda fit, case: fit.tidy(terms=[name_of(case, "v"), *interaction(case)], level=LEVEL, nulls=True),
        some_coefficients,
        tidy=lambda d: {"term": [d.names[j] for j in some_places(d)]} | own_df(d),
    ),
    "tidy, adjusted": Member(
        lambda fit, case: fit.tidy(adjust="holm")["p_adjusted"].to_numpy(), adjusted_truth, "batch"
    ),
    "table": Member(
        lambda fit, case: fit.table("se", "adj_r2", "nobs", terms=name_of(case, "v")).rename(
            columns={f"se_{name_of(case, 'v')}": "se of v"}
        ),
        lambda d: {"se of v": d.se[some_places(d)[0]], **truths(d, "adj_r2", "nobs")},
        tidy=lambda d: {} if d.time is None else {"time": d.time},
    ),
    "glance": Member(
        lambda fit, case: fit.glance(),
        lambda d: truths(d, *PER_FIT),
        tidy=lambda d: {"rho": d.rho} if d.recipe.ar1 else {},
    ),
    "to_xarray": Member(lambda fit, case: fit.to_xarray(), lambda d: truths(d, "coef", "se", "t", "p", "nobs", "r2")),
    "to_xarray, by row": Member(
        lambda fit, case: fit.to_xarray("resid")["resid"], lambda d: own_rows(d, d.y - d.fitted), "row"
    ),
    "summary": Member(printed, lambda d: {"rows": np.c_[d.coef, d.se, d.t, d.p], "sigma": d.sigma}, "each"),
    "summary, of a batch": Member(printed_digest, digest_truth, "batch"),
    "save": Member(lambda fit, case: saved_and_loaded(fit), lambda d: truths(d, "coef", "se", "p", "r2", "loglik")),
    # The batch
    "shape": attribute("shape", lambda case: np.array(case.shape, int), per="batch"),
    "names": attribute("names", per="batch"),
    "keys": Member(lambda fit, case: {"names": np.array(list(fit.keys), str), **fit.keys}, keys_truth, "batch"),
    "group": Member(lambda fit, case: fit.group("r").coef, group_truth, "batch"),
    "response": Member(lambda fit, case: fit.response(case.response_labels[-1]).se, response_truth, "batch"),
}
