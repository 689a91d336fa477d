"""Large results reuse the memory of freed ones, and behave as any array does."""

import sys

import numpy as np
import pytest
from numpy._core.multiarray import get_handler_name

import manyfit as mf
from manyfit._native import core
from truth import close, run

pytestmark = pytest.mark.portable

COUNT = 300_000  # doubles: just over a huge page


def filled(value, count=COUNT):
    array = core.empty((count,))
    array[:] = value
    return array


def test_freed_memory_is_reused_and_live_memory_is_not():
    freed = [filled(1.0) for _ in range(70)]  # more than are kept, so that no older block stays
    places = {array.ctypes.data for array in freed}
    view = freed[-1][5:]
    del freed
    later = [filled(2.0, COUNT + extra) for extra in range(70)]
    assert later[0].ctypes.data in places
    assert len({array.ctypes.data for array in [*later, view.base]}) == 71
    assert (view == 1).all()
    assert all((array == 2).all() for array in later)


def test_a_result_does_not_depend_on_what_its_memory_held(rng):
    X, y = rng.normal(size=(COUNT, 5, 2)), rng.normal(size=(COUNT, 5))
    y[::3], y[1::7, 2:], X[2::11, :, 1] = np.nan, np.nan, 1
    members = ("coef", "se", "sigma", "r2", "nobs", "status", "resid")
    found = []
    for stale in (np.inf, 7.0):
        for width in range(1, 7):
            freed = [filled(stale, width * COUNT) for _ in range(2)]
            del freed
        with pytest.warns(mf.FitWarning):
            fit = mf.ols(X, y, cov="HC1")
        found.append([getattr(fit, member).copy() for member in members])
    np.testing.assert_equal(*found)
    close(fit.coef[4], np.linalg.lstsq(np.column_stack([np.ones(5), X[4]]), y[4])[0])


@pytest.mark.parametrize("count", [0, 10, COUNT + 1, 3 * COUNT, 20 * COUNT])
def test_a_result_can_be_resized(count):
    array = filled(3.0)
    assert array.flags.owndata
    array.resize(count, refcheck=False)
    np.testing.assert_array_equal(array, np.where(np.arange(count) < COUNT, 3, 0))
    del array
    assert (filled(2.0, count + 100_000) == 2).all()


def test_other_arrays_keep_their_allocator():
    usual = get_handler_name()
    assert get_handler_name(filled(1.0)) == "manyfit"
    with pytest.raises((MemoryError, ValueError)):
        core.empty((2**40, 2**40))
    assert get_handler_name(np.empty(COUNT)) == usual


@pytest.mark.limits
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_little_is_kept():
    result = run(
        """
        def resident():
            return int(open("/proc/self/statm").read().split()[1]) * 4096 / 2**20
        ones = np.ones((2_000_000, 1, 1))
        mf.linalg.cholesky(ones[:9])
        before = resident()
        results = [mf.linalg.cholesky(ones) for _ in range(40)]
        held = resident() - before
        del results
        print(held > 600, resident() - before < 150)
        """,
        MALLOC_MMAP_THRESHOLD_="1000000",  # so that malloc keeps nothing itself
    )
    assert result.stdout == "True True\n", result.stdout + result.stderr
