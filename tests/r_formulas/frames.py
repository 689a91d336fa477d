"""Random frames as plain data, and the same frames in each library.

A frame is a list of columns. Each has a `name`, a `kind`, `values` with None in the gaps, and if categorical, `levels`.
The first FITTED values are for the fit, and the rest are new rows. An infinity is the text "Inf", as JSON has none.
"""

import pandas as pd
import polars as pl
import pyarrow as pa

FITTED, NEW = 40, 6

# Names that could be taken for each other come together.
NAMES = [
    ("x", "log(x)"),
    ("a", "b", "a:b"),
    ("fam", "fam.size"),
    ("age", "wage"),
    ("net", "net sales"),
    ("1", "2020"),
    ("Sepal.Length", "Sepal.Width"),
    ("m", "m²"),
    *zip(["yield", "class", "lambda", "in", "is", "None", "µg", "größe", "年齢", "x.1", "p-value", "2nd", "R^2"]),
    *zip(["C", "scale", "mean", "df", "by", "t", "np", "z", "u", "v", "x_1", "cost ($)"]),
]
LABELS = [
    ["a", "b", "c", "d", "e"],
    ["low", "mid", "high", "top", "none"],
    ["b", "B", "ä", "Z z", "a.b"],
    ["x^2", "no!", "TRUE", "a & b", "y ~ x"],
]
NUMBERS = ("real", "positive", "float32", "integer")
DECLARED = ("unordered", "ordered", "coded")  # categoricals with an order of their own; "coded" are of integers
LABELLED = ("text", "sorted", "unordered", "ordered")  # "sorted" are categoricals with no order of their own
PREDICTORS = ["real", "real", "positive", "float32", "integer", "integer", "boolean", "boolean", "text", "date"]
PREDICTORS += ["sorted", *DECLARED]


def random_frame(rng):
    """Two responses, the weights, and predictors of every kind."""
    names = [name for group in rng.sample(NAMES, len(NAMES)) for name in group]
    kinds = ["real", "positive", "positive", *PREDICTORS]
    share = rng.choice([0, 0.3, 0.3, 0.7])
    frame = [
        _column(rng, name, kind, rng.random() < share)
        for name, kind in zip(rng.sample(names[: len(kinds)], len(kinds)), kinds, strict=True)
    ]
    for column, role in zip(frame, ["response", "response", "weights"] + ["predictor"] * len(PREDICTORS), strict=True):
        column["role"] = role
    if rng.random() < 0.6:  # a level that occurs only where the weights or a response are missing
        labelled = rng.choice([column for column in frame if column["kind"] in LABELLED])["values"]
        level, hiding = rng.choice(labelled), rng.choice([frame[0], frame[2], frame[2]])["values"]
        rows = [row for row in range(FITTED) if labelled[row] == level]
        if len(rows) < FITTED * 0.4:
            for row in rows:
                hiding[row] = None
    if rng.random() < 0.3:
        floats = [column for column in frame if column["kind"] in NUMBERS[:3] and column["role"] != "weights"]
        rng.choice(floats)["values"][rng.randrange(FITTED)] = "Inf"
    return rng.sample(frame, len(frame))


def _column(rng, name, kind, has_gaps):
    column = {"name": name, "kind": kind}
    if kind in (*LABELLED, "coded"):
        levels = rng.sample([1, 2, 5, 10, 30] if kind == "coded" else rng.choice(LABELS), 5)
        used = levels[: rng.choice([2, 3, 3, 4])]
        values = rng.choices(used, k=FITTED + NEW)
        if rng.random() < 0.1:
            values[-1] = levels[len(used)]  # one that the fit never sees
        if kind != "text":
            declared = levels[: len(used) + (values[-1] not in used or rng.random() < 0.4)]
            column["levels"] = rng.sample(declared, len(declared))
    else:
        least = rng.choice([-1, 0, 1, 8])
        draw = {
            "real": lambda: round(rng.gauss(0.5, 1.5), 2) or 0.01,
            "positive": lambda: round(rng.uniform(0.2, 6), 2),
            "float32": lambda: rng.randint(-40, 60) / 16 or 0.5,
            "integer": lambda: least + rng.randrange(4),
            "boolean": lambda: rng.random() < 0.5,
            "date": lambda: rng.randint(17000, 20000),
        }[kind]
        values = [draw() for _ in range(FITTED + NEW)]
    if has_gaps:
        for row in [*rng.sample(range(FITTED), rng.randint(1, 3)), *rng.sample(range(FITTED, FITTED + NEW), 1)]:
            values[row] = None
    return column | {"values": values}


def observed(column):
    """The distinct finite values of the fitted rows, sorted."""
    return sorted(set(column["values"][:FITTED]) - {None, "Inf"})


def _arrow(column, rows):
    kind, values = column["kind"], [column["values"][row] for row in rows]
    if "levels" in column:
        codes = pa.array([None if value is None else column["levels"].index(value) for value in values], pa.int32())
        return pa.DictionaryArray.from_arrays(codes, column["levels"], ordered=kind in DECLARED)
    types = {"float32": pa.float32(), "integer": pa.int64(), "boolean": pa.bool_(), "date": pa.date32()}
    dtype = pa.string() if kind == "text" else types.get(kind, pa.float64())
    return pa.array([float(value) if value == "Inf" else value for value in values], dtype)


def _pandas(column, rows):
    if "levels" in column:
        levels = column["levels"] if column["kind"] in DECLARED else sorted(column["levels"])
        return pd.Categorical([column["values"][row] for row in rows], levels, ordered=column["kind"] == "ordered")
    nullable = {pa.bool_(): pd.BooleanDtype(), pa.int64(): pd.Int64Dtype()}
    array = _arrow(column, rows)
    return array.to_pandas(date_as_object=False, types_mapper=nullable.get if array.null_count else None)


def _polars(column, rows):
    if "levels" not in column:
        return pl.Series(_arrow(column, rows))
    texts = [None if column["values"][row] is None else str(column["values"][row]) for row in rows]
    dtype = pl.Enum(list(map(str, column["levels"]))) if column["kind"] in DECLARED else pl.Categorical
    return pl.Series(texts, dtype=dtype)  # Polars has no categoricals of integers


LIBRARIES = {"pandas": (pd.DataFrame, _pandas), "polars": (pl.DataFrame, _polars), "pyarrow": (pa.table, _arrow)}


def build(columns, rows, library):
    table, series = LIBRARIES[library]
    return table({column["name"]: series(column, rows) for column in columns})
