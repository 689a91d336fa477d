"""Each threaded path gives the bits of one thread, also to concurrent callers. ThreadSanitizer runs these."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import manyfit as mf
from calls import ESTIMATORS, ON_ONE_DESIGN
from truth import quiet

pytestmark = pytest.mark.portable


def assert_same_bits(call):
    with quiet(), ThreadPoolExecutor(2) as pool:
        expected = call(1)
        for results in pool.map(call, (2, 3)):
            for got, want in zip(results, expected, strict=True):
                np.testing.assert_array_equal(got, want)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_groups(rng, name):
    n = 6000 if name in ("crossed", "bridge") else 60_000
    X, y, by = rng.normal(size=(n, 3)), rng.normal(size=n), np.minimum(rng.integers(0, n // 50, n), n // 60)
    assert_same_bits(lambda threads: ESTIMATORS[name](X, y, by=by, threads=threads))


@pytest.mark.parametrize("name", ["ols-auto", "ridge", "pcr", "mixed", *ON_ONE_DESIGN])
def test_responses(rng, name):
    X, y = rng.normal(size=(90, 300 if name == "scan" else 3)), rng.normal(size=(90, 1500))
    y[rng.uniform(size=y.shape) < 0.003] = np.nan
    assert_same_bits(lambda threads: (ESTIMATORS | ON_ONE_DESIGN)[name](X, y, threads=threads))


@pytest.mark.parametrize(
    ("name", "n", "p"),
    [
        ("ols-HC3", 150_000, 3),
        ("ols-cholesky", 150_000, 3),
        ("window", 150_000, 2),
        ("ridge", 900, 220),
        ("lasso", 50, 700),
    ],
)
def test_one_large_fit(rng, name, n, p):
    X, y = rng.normal(size=(n, p)), rng.normal(size=n)
    assert_same_bits(lambda threads: (ESTIMATORS | ON_ONE_DESIGN)[name](X, y, threads=threads))


def test_text_keys_and_factorisations(rng):
    keys, x = rng.integers(0, 9000, 300_000).astype(str), rng.normal(size=300_000)
    assert_same_bits(lambda threads: [mf.ols(x, x[::-1], by=keys, threads=threads).coef])
    assert_same_bits(lambda threads: mf.linalg.svd(x.reshape(1200, 250), threads=threads))
    assert_same_bits(lambda threads: mf.linalg.qr(x.reshape(-1, 10, 3), threads=threads))
