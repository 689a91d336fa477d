"""Sizes past 32 bits work, and input past the limits is refused before it can take the memory."""

import mmap
import sys

import numpy as np
import pytest

import manyfit as mf
from truth import close, run

pytestmark = [pytest.mark.portable, pytest.mark.limits]


def test_offsets_past_two_to_the_31(rng):
    """The pages that are never written take no memory."""
    memory = mmap.mmap(-1, 1100 * 2**21, mmap.MAP_PRIVATE)
    table = np.frombuffer(memory, np.int8).reshape(1100, -1)
    assert table.size > 2**31
    table[:, -9:] = rng.integers(0, 3, (1100, 9))
    y = rng.normal(size=1100)
    expected = mf.ols(table[:, -9:].T.copy()[..., None], y).coef
    close(mf.ols(table[:, -9:].T[..., None], y).coef, expected)
    close(mf.scan(table[:, -9:], y).coef, expected[:, 1])
    close(mf.ols(y, table[:, -9:]).coef, mf.ols(y, table[:, -9:].copy()).coef)
    close(mf.ols(table[:, -1], y, by=np.arange(1100) % 2).coef[1], mf.ols(table[1::2, -1].copy(), y[1::2]).coef)


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_too_much_is_refused_under_a_cap():
    result = run(
        """
        import resource
        mf.mixed("y ~ (1 | g)", {"y": [1, 2, 4, 7], "g": [0, 0, 1, 1]})  # loads the libraries
        def huge(*shape):
            return np.broadcast_to(1.0, shape)
        y, labels = np.arange(40_000.0), np.arange(40_000)
        held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (held + 2**30, held + 2**30))
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        for call in [
            "mf.ols(huge(10, 20_000), y[:10])",
            "mf.ols(huge(10**9, 5, 2), y[:5])",
            "mf.ols(huge(40_000, 200), y, window=300)",
            "mf.ols('y ~ C(g)', {'y': y, 'g': labels})",
            "mf.ols(y, y).hat_matrix()",
            "mf.scan(huge(5, 10**9), y[:5])",
            "mf.gls(y, y, huge(40_000, 40_000))",
            "mf.ridge(huge(40_000, 20_000), y, 1)",
            "mf.lasso(huge(10**7, 5, 2), y[:5])",
            "mf.bayes(huge(10, 20_000), y[:10], 0, 1, 1)",
            "mf.select(huge(100, 46), y[:100])",
            "mf.select(huge(100, 23), y[:100], criterion='press')",
            "mf.select(huge(10, 20_000), y[:10], search='backward')",
            "mf.mixed(y, y, groups=labels // 2, by=labels // 4, slopes=y)",
            "mf.mixed(y, y, groups=labels // 20, slopes=huge(40_000, 14))",
            "mf.gee(y, y, cluster=labels % 2, correlation='unstructured')",
            "mf.linalg.svd(huge(20_000, 20_000))",
        ]:
            try:
                eval(call)
                print("accepted:", call)
            except (MemoryError, ValueError) as error:
                if not any(words in str(error) for words in ("would take", "most", "too many")):
                    print(call, repr(error))
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before < 300_000)
        """,
        OPENBLAS_NUM_THREADS="1",
    )
    assert result.stdout == "True\n", result.stdout + result.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_shuffled_rows_are_read_in_place_if_a_copy_would_not_fit():
    result = run(
        """
        import resource
        rng, n = np.random.default_rng(0), 3_000_000
        X, y, keys = rng.random((9, n)).T, rng.random(n), rng.integers(0, 10_000, n)
        copied = mf.ols(X, y, by=keys, threads=1).coef
        held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (held + X.nbytes // 2, held + X.nbytes // 2))
        print(np.array_equal(mf.ols(X, y, by=keys, threads=1).coef, copied))
        """
    )
    assert result.stdout.strip() == "True", result.stderr
