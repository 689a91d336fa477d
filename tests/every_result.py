"""One result of each kind, from one fixed table: for what all of them promise, and for the sample files."""

import numpy as np
import pandas as pd
import xarray as xr

import manyfit as mf
from truth import quiet


def table():
    """By arithmetic alone, so that it is the same with any generator. Never change it: the sample files are of it."""
    i = np.arange(144)
    x, z, noise = i * 37 % 90 / 10, i * 11 % 17 - 8.0, i * i % 23 / 4
    firm = i // 6
    level = firm * 7 % 11 / 2 + firm * 5 % 7 * x / 10
    return pd.DataFrame(
        {
            "x": x,
            "z": z,
            "kind": np.array(list("abc"))[i * 5 // 3 % 3],
            "y": 1 + x + level + noise,
            "v": np.where(i % 13, z / 2 - level + i * 7 % 10, np.nan),
            "site": np.array(["north", "south", "east"])[i // 48],
            "firm": firm,
            "day": (pd.Timestamp("2020-01-01", tz="Asia/Tokyo") + pd.to_timedelta(i, "D")).as_unit("us"),
        }
    )


DATA = table()
RIGHT = "x + z + kind"

# Each takes a left side, a frame and the options of the layout.
BATCHES = {
    "ols": lambda y, data, **layout: mf.ols(f"{y} ~ {RIGHT}", data, cov=mf.Cluster("firm"), **layout),
    "ridge": lambda y, data, **layout: mf.ridge(f"{y} ~ {RIGHT}", data, [0.1, 30], **layout),
    "lasso": lambda y, data, **layout: mf.lasso(f"{y} ~ {RIGHT}", data, 0.2, **layout),
    "bridge": lambda y, data, **layout: mf.bridge(f"{y} ~ {RIGHT}", data, [1, 9], 1.5, **layout),
    "pcr": lambda y, data, **layout: mf.pcr(f"{y} ~ {RIGHT}", data, [1, 3], **layout),
    "bayes": lambda y, data, **layout: mf.bayes(f"{y} ~ {RIGHT}", data, 0, 25, 2, **layout),
    "select": lambda y, data, **layout: mf.select(f"{y} ~ {RIGHT}", data, criterion="bic", **layout),
    "mixed": lambda y, data, **layout: mf.mixed(f"{y} ~ {RIGHT} + (x | firm)", data, **layout),
    "gee": lambda y, data, **layout: mf.gee(f"{y} ~ {RIGHT}", data, cluster="firm", correlation="ar1", **layout),
}


def batch(name, data=DATA):
    """Three sites by two responses."""
    with quiet():
        return BATCHES[name]("y + v", data, by="site")


def scan(**options):
    return mf.scan(DATA[["x", "z", "firm"]], DATA[["y", "v"]], **options)


def gee(correlation):
    with quiet():
        return mf.gee(f"y ~ {RIGHT}", DATA, cluster="firm", correlation=correlation)


def weighted_mixed():
    with quiet():
        return mf.mixed(f"y + v ~ {RIGHT} + (1 | firm)", DATA, weights=1 + np.arange(144) % 3)


def visits():
    with quiet():
        time = 3 * DATA.groupby("firm").cumcount() + 6 * (DATA["firm"] % 2)
        return mf.gee(f"y + v ~ {RIGHT}", DATA, cluster="firm", time=time, correlation="ar1")


def flagged():
    with quiet():
        return mf.ols(f"y + v ~ {RIGHT}", DATA, cov=mf.Cluster(DATA["kind"], np.arange(144) % 5))


def windows():
    with quiet():
        return mf.ols("y ~ x", DATA, by="site", window=mf.Window("20d", on="day", halflife="9d"), cov=mf.HAC())


def autoregressive():
    with quiet():
        return mf.gls(f"y + v ~ {RIGHT}", DATA, mf.AR1(np.arange(144) * 5 // 4), by="site")


def cube():
    """Of two responses by two heights, whose rows are in a calendar of 360 days."""
    values = DATA[["y", "v"]].to_numpy()[:, :, None] * [1, 2] + DATA[["x", "z"]].to_numpy()[:, None] ** 2
    time = xr.date_range("2000-01-01", periods=144, freq="MS", calendar="360_day", use_cftime=True)
    coords = {"time": time, "source": ["y", "v"], "height": ("height", [2.0, 10], {"units": "m"})}
    return mf.ols(f"~ {RIGHT}", xr.DataArray(values, coords), data=DATA, dim="time")


RESULTS = {name: lambda name=name: batch(name) for name in BATCHES} | {
    "negative variance": flagged,
    "windows": windows,
    "lars": lambda: mf.lars(f"y ~ {RIGHT}", DATA),
    "scan": scan,
    "hits": lambda: scan(p_below=0.01),
    "weighted mixed": weighted_mixed,
    "visits": visits,
    "ar1": autoregressive,
    "cube": cube,
    "unstructured": lambda: gee("unstructured"),
    "fixed correlation": lambda: gee(0.4 ** abs(np.subtract.outer(range(7), range(7)))),
}


def values(result, prefix=""):
    """Every public value of a result, and of the results within it, by name. Those that need the rows are left out."""
    found = {}
    for name in dir(result):
        if name.startswith("_") or name in ("fitted", "resid", "forecast") or callable(value := getattr(result, name)):
            continue
        if isinstance(value, dict):
            found |= {f"{prefix}{name}[{key}]": item for key, item in value.items()}
        elif hasattr(value, "tidy"):
            found |= values(value, f"{prefix}{name}.")
        else:
            found[prefix + name] = value
    return found


def assert_same(got, want, rtol=0, atol=0):
    got, want = values(got), values(want)
    assert got.keys() == want.keys()
    for name, value in want.items():
        if np.asarray(value).dtype.kind == "f":
            np.testing.assert_allclose(got[name], value, rtol, atol, err_msg=name, strict=True)
        else:
            np.testing.assert_array_equal(got[name], value, err_msg=name, strict=True)
