"""Dispatch, threads, interruption and import."""

import re
import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pytest

import manyfit as mf
from truth import run

pytestmark = pytest.mark.portable


def test_info():
    info = mf.info()
    assert info.version == mf.__version__ == version("manyfit")
    assert info.isa in repr(info)
    with pytest.raises(AttributeError, match="read-only"):
        info.isa = "other"


def test_the_instruction_set_can_only_be_lowered():
    for level in mf.info().available_isas:
        assert run("print(mf.info().isa)", MANYFIT_ISA=level).stdout.strip() == level
    assert run("print(mf.info().isa)", MANYFIT_ISA="avx512").stdout.strip() == mf.info().available_isas[-1]
    assert "MANYFIT_ISA must be one of" in run("", MANYFIT_ISA="mmx").stderr


def test_thread_count(monkeypatch):
    monkeypatch.delenv("MANYFIT_NUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "7,2")
    assert mf.info().threads == 7
    monkeypatch.setenv("MANYFIT_NUM_THREADS", "3")
    assert mf.info().threads == 3
    monkeypatch.setenv("MANYFIT_NUM_THREADS", "many")
    with pytest.raises(ValueError, match="MANYFIT_NUM_THREADS"):
        mf.info()


@pytest.mark.parametrize("bad", ["0", "-2", "many", "2x"])
def test_a_bad_thread_count_fails_no_other_library(bad):
    result = run(
        """
        import os, threadpoolctl

        def seen():
            return [pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "manyfit"]

        for api in ("blas", None, "manyfit"):
            for limit in (1, 5):
                with threadpoolctl.threadpool_limits(limit, api):
                    assert seen() == [5 if api == "blas" else limit]
                assert seen() == [5]
        try:
            mf.info()
        except ValueError as error:
            print(error)
        os.environ["MANYFIT_NUM_THREADS"] = "3"
        print(mf.info().threads)
        """,
        MANYFIT_NUM_THREADS=bad,
        OMP_NUM_THREADS="5",
    )
    assert result.stdout == f"MANYFIT_NUM_THREADS must be a positive integer; got '{bad}'\n3\n", result.stderr


def test_a_cpu_quota_caps_only_the_count_of_processors():
    result = run(
        """
        import importlib, os
        from manyfit._base import cgroups

        def threads_under(quota):
            cgroups.processor_quota = lambda: quota
            importlib.reload(importlib.import_module("manyfit._native"))
            return mf.info().threads

        processors = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        print(threads_under(None) == threads_under(processors + 1) == processors, threads_under(1))
        os.environ["OMP_NUM_THREADS"] = "3"
        print(threads_under(1))
        """,
        MANYFIT_NUM_THREADS="",
        OMP_NUM_THREADS="",
    )
    assert result.stdout == "True 1\n3\n", result.stderr


def test_only_numpy_loads_with_the_package():
    loaded = set(run("import sys; mf.ols([1, 2, 3], [1, 3, 4]).p; print(*sys.modules)").stdout.split())
    assert "manyfit" in loaded
    assert not loaded & {"scipy", "pandas", "tqdm", "narwhals", "formulaic"}


@pytest.mark.parametrize("shape", [(10**13, 3), (4 * 10**6, 4000, 4), (10**10, 300)])
def test_ctrl_c_stops_a_call_that_would_take_minutes(shape):
    """The signal comes from another Python thread, which can only run if the GIL is released."""
    result = run(f"""
        import os, signal, threading
        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            mf.ols(np.broadcast_to(1.0, {shape}), np.broadcast_to(1.0, {shape[-2]}))
        except KeyboardInterrupt:
            print("stopped", mf.ols([0, 1, 2], [1, 3, 5]).coef)
    """)
    assert result.stdout.strip() == "stopped [1. 2.]", result.stderr


@pytest.mark.parametrize(
    "call",
    [
        "mf.select(X[:, :45] @ X[:45, :45], X[:, -1])",
        "mf.select(X[:, :22], X[:, -1], criterion='press')",
        "mf.lasso(X[:, :300], X, folds=50)",
        "mf.ridge(np.broadcast_to(X, (10**4, *X.shape)), X[:, 0], 1)",
        "mf.mixed(X[:, 0], X, groups=np.arange(900) // 30, slopes=X[:, :9])",
    ],
)
def test_ctrl_c_stops_a_search(call):
    result = run(f"""
        import os, signal, threading
        signal.signal(signal.SIGINT, signal.default_int_handler)
        X = np.random.default_rng(0).normal(size=(900, 900))
        threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            {call}
        except KeyboardInterrupt:
            print("stopped")
    """)
    assert result.stdout.strip() == "stopped", result.stderr


def test_a_call_after_fork():
    result = run("""
        import os
        X, y = np.random.default_rng(0).normal(size=(2, 50_000, 20))
        before = mf.ols(X[..., None], y, threads=2).coef
        if os.fork() == 0:
            os._exit(0 if (mf.ols(X[..., None], y, threads=2).coef == before).all() else 1)
        print(os.wait()[1])
    """)
    assert result.stdout.strip() == "0", result.stderr


def test_progress(capsys):
    x = np.broadcast_to(np.arange(4000.0)[:, None], (20_000, 4000, 1))
    assert mf.ols(x, np.arange(4000) % 7, progress=True).shape == (20_000,)
    shown = list(map(int, re.findall(r"(\d+)%", capsys.readouterr().err)))
    assert shown == sorted(shown)
    assert (shown[0], shown[-1]) == (0, 100)


def test_demo():
    result = subprocess.run(
        [sys.executable, "-m", "manyfit.demo", "--fits", "3000"], capture_output=True, text=True, check=True
    )
    assert "3,000 of them" in result.stdout
    assert "(ok)" in result.stdout
