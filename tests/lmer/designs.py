"""Seeded designs: crossed, nested, with slopes, with weights, and with levels of very unequal size."""

import numpy as np
import pandas as pd

FIXED = ["x", "x + f", "f", "f * u", "x * f", "z + f + u"]
RANDOM = [
    "(1 | a)",
    "(x | a)",
    "(1 | a) + (1 | b)",
    "(1 | a/b)",
    "(x || a)",
    "(x | a) + (1 | b)",
    "(x + z | a)",
    "(1 | a) + (1 | b) + (1 | a:b)",
    "(x | a) + (z | b)",
    "(0 + f | a)",
    "(x | a/b)",
    "(1 | a) + (1 | b) + (1 | c)",
    "(x + z || a) + (x || b)",
]


def _sizes(rng, levels):
    kind = rng.integers(4)
    if kind == 0:
        return np.full(levels, rng.integers(8, 20))
    if kind == 1:
        return rng.integers(3, 25, levels)
    if kind == 2:
        return np.ceil(rng.lognormal(2, 1.3, levels)).astype(int) + 8 * (np.arange(levels) < 3)
    return np.where(np.arange(levels) < max(2, levels // 4), rng.integers(60, 200), rng.integers(1, 3, levels))


def design(seed):
    """A case: its data, its formula, and whether it is by REML. Each has the weights `w`."""
    rng = np.random.default_rng([seed, 1])
    levels = rng.choice([5, 8, 12, 20, 40])
    a = np.repeat(np.arange(levels), _sizes(rng, levels))
    n = len(a)
    b, c = (rng.choice(count, n, p=rng.dirichlet(np.full(count, 4))) for count in (rng.integers(3, 9), 15))
    x, z = rng.normal(size=(2, n)) + rng.choice([0, 0, 2], (2, 1))
    f, u = rng.permutation(n) % 3, rng.permutation(n) % 2
    w = np.ones(n) if rng.random() < 0.6 else rng.lognormal(0, 1, n).round(2) + 0.01

    def effects(codes, *columns):
        z = np.column_stack([np.ones(n), *columns])
        q = z.shape[1]
        values = rng.normal(size=(codes.max() + 1, q)) @ (np.eye(q) + 0.5 * rng.normal(size=(q, q)))
        rare = 1 + rng.choice([0, 0, 4]) * (np.bincount(codes) < 3)  # small levels may be far out
        return (z * (values * rng.choice([0, 0.3, 1, 3], q) * rare[:, None])[codes]).sum(axis=1)

    y = 0.3 * (x + f + u) + effects(a, x, 0.5 * z, 0.5 * (f == 1)) + effects(b, 0.3 * x, 0.3 * z)
    y += 0.5 * (effects(9 * a + b) + effects(c)) + rng.normal(size=n) / np.sqrt(w)
    labels = {"a": a, "b": b, "c": c, "f": f, "u": u}
    data = pd.DataFrame({"y": y, "x": x, "z": z, "w": w}).round(3)
    data = data.assign(**{name: [f"{name}{code:02}" for code in codes] for name, codes in labels.items()})
    return {"data": data, "formula": f"y ~ {rng.choice(FIXED)} + {RANDOM[seed % len(RANDOM)]}", "reml": seed % 4 != 3}


# Data sets of lme4 and nlme.
PACKAGED = [
    ("lme4", "sleepstudy", "Reaction ~ Days + (Days | Subject)"),
    ("lme4", "sleepstudy", "Reaction ~ Days + (Days || Subject)"),
    ("lme4", "Dyestuff", "Yield ~ 1 | Batch"),
    ("lme4", "Dyestuff2", "Yield ~ 1 | Batch"),
    ("lme4", "Pastes", "strength ~ 1 + (1 | batch/cask)"),
    ("lme4", "Penicillin", "diameter ~ 1 + (1 | plate) + (1 | sample)"),
    ("lme4", "cake", "angle ~ recipe * temperature + (1 | recipe:replicate)"),
    ("lme4", "Arabidopsis", "log1p(total.fruits) ~ factor(nutrient) * amd + status + (1 | popu) + (1 | gen)"),
    ("lme4", "grouseticks", "log1p(TICKS) ~ YEAR + cHEIGHT + (1 | BROOD) + (1 | LOCATION)"),
    ("lme4", "cbpp", "I(incidence/size) ~ period + (1 | herd)"),
    ("lme4", "VerbAgg", "Anger ~ btype + (1 | item)"),
    ("lme4", "InstEval", "y ~ service + (1 | s) + (1 | d) + (1 | dept)"),
    ("nlme", "Orthodont", "distance ~ age * Sex + (age | Subject)"),
    ("nlme", "Orthodont", "distance ~ age + (1 | Subject) + (0 + dummy(Sex, '_Male') | Subject)"),
    ("nlme", "Machines", "score ~ Machine + (1 | Worker/Machine)"),
    ("nlme", "Machines", "score ~ Machine + (0 + Machine | Worker)"),
    ("nlme", "Oats", "yield ~ factor(nitro) * Variety + (1 | Block/Variety)"),
    ("nlme", "ergoStool", "effort ~ Type + (1 | Subject)"),
    ("nlme", "Pixel", "pixel ~ day + I(day^2) + (day | Dog) + (1 | Dog:Side)"),
    ("nlme", "Oxboys", "height ~ age + I(age^2) + (age + I(age^2) | Subject)"),
    ("nlme", "BodyWeight", "weight ~ Time * Diet + (Time | Rat)"),
    ("nlme", "Oxide", "Thickness ~ Source + (1 | Lot/Wafer)"),
    ("nlme", "MathAchieve", "MathAch ~ SES + MEANSES + Minority + (SES | School)"),
    ("nlme", "Milk", "protein ~ Time + Diet + (Time | Cow)"),
    ("nlme", "RatPupWeight", "weight ~ Treatment * sex + Lsize + (1 | Litter)"),
    ("nlme", "Wafer", "current ~ voltage + I(voltage^2) + (voltage | Wafer) + (voltage | Wafer:Site)"),
    ("nlme", "Assay", "logDens ~ sample * dilut + (1 | Block) + (1 | Block:sample) + (1 | Block:dilut)"),
    ("nlme", "Alfalfa", "Yield ~ Date * Variety + (1 | Block/Variety)"),
    ("nlme", "Rail", "travel ~ 1 | Rail"),
    ("nlme", "bdf", "langPOST ~ IQ.ver.cen + ses + sex + (IQ.ver.cen | schoolNR)"),
    ("nlme", "Gun", "rounds ~ Method * Physique + (1 | Team)"),
    ("nlme", "Meat", "score ~ Storage + (1 | Block/Pair)"),
]
