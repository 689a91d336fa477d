"""How our fit of a case differs from lmerTest's."""

from pathlib import Path

import numpy as np
import pandas as pd

import manyfit as mf
from truth import quiet

RECORD = Path(__file__).parent / "recorded.json.gz"
SAME_DEVIANCE = 1e-6
# lmerTest's Hessian is by differences, and its minimum is less exact than ours.
TOLERANCE, DF_TOLERANCE = 1e-3, 1e-2


def fit_of(case):
    with quiet():
        return mf.mixed(case["formula"], pd.DataFrame(case["data"]), weights="w", reml=case["reml"])


def _types(case):
    """lmerTest, after SAS, does not count a factor as contained in its interaction with a number. R's car does."""
    has_slope_by_level = any(f"{name} * " in case["formula"] for name in ("x", "age", "Time"))
    return (1, 3) if has_slope_by_level else (1, 2, 3)


def differences(case, theirs, fit):
    """The names of the results that differ, where both have found the same minimum."""
    K = np.cos(np.outer([1, 2], np.arange(1, len(fit.names) + 1)))
    contrast = fit.contrast(K[0])
    pairs = {
        "coef": ((fit.coef - theirs["coef"]) / fit.se + 1, 1),
        "contrast": (contrast.se, theirs["contrast"][0]),
        "contrast df": (fit.f_test(K[0]).df_den, theirs["contrast"][1]),
        **{name: (getattr(fit, name), theirs[name]) for name in ("sigma", "se", "df")},
    }
    if theirs["joint"]:
        joint = fit.f_test(K)
        pairs |= {"joint": (joint.f, theirs["joint"][0]), "joint df": (joint.df_den, theirs["joint"][1])}
        for kind in _types(case):
            with quiet():
                table = fit.anova(kind)
            df, df_den, f, ss = np.transpose(theirs["anova"][kind - 1])
            pairs[f"anova {kind}"] = ([table.df, 1 + table.f, table.ss / table.f], [df, 1 + f, ss / f])
            pairs[f"anova {kind} df"] = (table.df_den, df_den)
    return [
        name
        for name, (got, wanted) in pairs.items()
        if not np.allclose(got, wanted, DF_TOLERANCE if name.endswith("df") else TOLERANCE, 0)
    ]
