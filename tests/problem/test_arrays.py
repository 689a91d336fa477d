"""Dtypes, strides and bad input."""

import tracemalloc
from decimal import Decimal

import numpy as np
import pytest

import manyfit as mf
from truth import close, same_bits

DTYPES = ["?", "i1", "u1", "i2", ">u2", "i4", ">i4", "i8", "u8", "f2", ">f2", "f4", ">f4", ">f8", "g"]


@pytest.mark.parametrize("dtype", DTYPES)
def test_dtypes(rng, dtype):
    values = (
        rng.integers(0, 2, (3, 11, 60, 2))
        if dtype == "?"
        else rng.uniform(0 if "u" in dtype else -99, 99, (3, 11, 60, 2))
    )
    X, y, w = values[0].astype(dtype), values[1, ..., 0].astype(dtype), abs(values[2, ..., 0]).astype(dtype)
    same_bits(mf.ols(X, y, weights=w), mf.ols(X.astype(float), y.astype(float), weights=w.astype(float)))


def unaligned(array):
    return np.frombuffer(b"x" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


FORMS = {
    "fortran": np.asfortranarray,
    "last axes swapped": lambda a: np.ascontiguousarray(a.mT).mT if a.ndim > 1 else a,
    "reversed": lambda a: np.flip(np.flip(a).copy()),
    "every other": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "padded": lambda a: np.concatenate([a, np.full_like(a, np.nan)], axis=-1)[..., : a.shape[-1]],
    "far apart": lambda a: np.repeat(np.repeat(a, 20, axis=-1), 3, axis=0)[::3][..., ::20],
    "unaligned": unaligned,
}


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("p", [1, 2, 3, 5, 6, 7, 8, 13, 33])
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_strides(rng, form, p, dtype):
    X, y = rng.normal(size=(19, 77, p)).astype(dtype), rng.normal(size=(19, 77)).astype(dtype)
    X[4, 70, -1] = np.nan
    same_bits(mf.ols(form(X), form(y)), mf.ols(X, y))
    X, y, keys = X.reshape(-1, p), y.ravel(), rng.integers(0, 11, 19 * 77)
    for by in (None, keys, np.sort(keys)):
        same_bits(mf.ols(form(X), form(y), by=by), mf.ols(X, y, by=by))


def test_inputs_are_not_copied():
    X = np.arange(6_000_000, dtype=np.int32).reshape(3, -1).T % 1009
    y = np.ma.masked_less(np.arange(2_000_000, dtype="f4"), 5)
    tracemalloc.start()
    fit = mf.ols(X[:, :1], y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.nobs == 1_999_995
    assert peak < 100_000


def test_every_kind_of_gap_is_missing():
    x, y = [1, 2, 3, 4, 6], [2, 3, 5, 4, 8]
    truth, mask = mf.ols(x[1:], y[1:]), [1, 0, 0, 0, 0]
    calls = [
        (np.ma.array(x, mask=mask), y, None),
        (x, np.ma.array([np.inf, *y[1:]], mask=mask), None),
        (x, y, np.ma.array([-1, 1, 1, 1, 1], mask=mask)),
        (x, y, [np.nan, 1, 1, 1, 1]),
        ([None, *map(Decimal, x[1:])], y, None),
    ]
    for X, response, weights in calls:
        fit = mf.ols(X, response, weights=weights)
        close(fit.resid, np.r_[np.nan, truth.resid])
        with pytest.raises(ValueError, match="missing='raise'"):
            mf.ols(X, response, weights=weights, missing="raise")
    assert mf.ols(x, [np.ma.array(y, mask=mask)] * 2, axis=1).nobs.tolist() == [4, 4]


x, y = np.arange(5.0), np.array([2.0, 3, 5, 4, 8])
WRONG = [
    ((x, y[:4]), {}, "X has 5 rows, but y .* has 4"),
    ((x, np.ones((3, 5))), {}, "axis=0"),
    ((x, np.ones((5, 3))), {"axis": 2}, "axis=2 is out of range"),
    ((x, y), {"axis": 1}, "axis=1"),
    ((np.ones((2, 5, 1)), np.ones((3, 5))), {}, "do not broadcast"),
    ((np.ones((2, 5, 1)), y), {"by": x}, "by cannot be used with a stack"),
    ((3, y), {}, "X must have an axis"),
    ((x, 3), {}, "y must have a value"),
    ((None, y), {}, "X must be an array"),
    (([[1, 2], [3]], [1, 2]), {}, "X is not rectangular"),
    ((x.astype(str), y), {}, "X holds text"),
    ((x, np.array([1, 2, "3", 4, 5], object)), {}, "y holds text"),
    ((x, y + 0j), {}, "y holds complex"),
    ((x, np.array([1, 2, 3j, 4, 5], object)), {}, "y holds complex"),
    ((x.astype("M8[D]"), y), {}, "X holds dates"),
    ((x, y), {"weights": [1, 1, -2, 1, 1]}, "weights must not be negative; got -2"),
    ((x, y * np.nan), {"weights": -y}, "weights must not be negative"),
    ((x, y), {"weights": 1}, r"weights must have shape \(5,\)"),
    ((x, y), {"by": x[:4]}, "by has 4 labels for 5 rows"),
    ((x, y), {"by": np.ones((5, 2))}, "by must have one label per row"),
    ((x, y), {"by": ["a", 1, "a", 1, 1]}, "by must hold labels of one sortable kind"),
    ((x, y), {"method": "lu"}, "method must be one of"),
    ((x, y), {"missing": None}, "missing must be one of"),
    ((x, y), {"cov": "HC9"}, "cov must be"),
    ((x, y), {"intercept": "no"}, "intercept must be True or False"),
    ((x, y), {"rtol": np.nan}, "rtol must be"),
    ((x, y), {"threads": 0}, "threads must be at least 1"),
    ((x, y), {"threads": 1.5}, "threads must be an integer"),
]


@pytest.mark.parametrize(("args", "options", "message"), WRONG)
def test_wrong_calls_name_their_cause(args, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mf.ols(*args, **options)


def test_results_too_large_are_refused():
    with pytest.raises(MemoryError, match="GB"):
        mf.ols(np.broadcast_to(1.0, (10**11, 5, 2)), y)
    with pytest.raises(MemoryError, match="GB"):
        mf.ols(np.broadcast_to(1.0, (5, 10**6)), y)
    with pytest.raises(MemoryError, match="GB"):
        mf.ols(x, np.c_[y, y]).predict(np.broadcast_to(1.0, (10**12,)))
