"""Python exits with its usual status, wherever in a call a daemon thread is."""

import textwrap

import pytest

from truth import run

pytestmark = pytest.mark.portable

STATUS = 7
# The main thread exits once `ready` is set. `Slow` drops the GIL late in the exit, when taking it ends a thread.
PROGRAM = """
import sys, threading, time, types
from manyfit._native import core

class Slow:
    def __del__(self, sleep=time.sleep):
        sleep(0.4)

sys.modules["slow"] = types.ModuleType("slow")
sys.modules["slow"].slow = Slow()
ready = threading.Event()
mf.ols([1, 2, 3], [1, 3, 4])  # so that the thread has nothing left to import

def stay(*_):
    ready.set()
    while True:
        time.sleep(0.001)

def endless_fit(**options):
    mf.ols(np.broadcast_to(1.0, (10**13, 3)), np.broadcast_to(1.0, 10**13), **options)

{definitions}
threading.Thread(target=work, daemon=True).start()
assert ready.wait(60)
sys.exit({status})
"""
CASES = {
    "at the end of a call": """
        def work():
            X, y = np.random.default_rng(0).normal(size=(2, 2000, 30))
            while True:
                mf.ols(X[..., None], y)
                ready.set()
    """,
    **{
        f"within a call on {threads} threads": f"""
            def work():
                threading.Timer(0.3, ready.set).start()
                endless_fit(threads={threads})
        """
        for threads in (1, 3)
    },
    "reporting progress": """
        import tqdm.auto
        tqdm.auto.tqdm.update = stay
        def work():
            endless_fit(threads=3, progress=True)
    """,
    "writing a bar": """
        import io
        class Terminal(io.RawIOBase):
            def writable(self):
                return True
            def write(self, data):
                if threading.current_thread().daemon:
                    ready.set()
                    time.sleep(0.2)
                return len(data)
        sys.stderr = io.TextIOWrapper(io.BufferedWriter(Terminal()))
        def work():
            while True:
                mf.ols([1, 2, 3], [1, 3, 4], progress=True)
    """,
    "hashing a key": """
        class Key:
            __hash__ = stay
        def work():
            core.number_objects(np.array([(1.5,), Key()], object))
    """,
    "casting an argument": """
        class Code:
            __int__ = stay
        def work():
            core.partition(np.array([Code()]), groups=1, threads=1)
    """,
    "freeing an object": """
        class Answer:
            __del__ = stay
        class Key:
            __hash__ = object.__hash__
            def __eq__(self, other):
                return Answer()
        def work():
            core.number_objects(np.array([Key()]))
    """,
}


@pytest.mark.parametrize("case", CASES)
def test_a_daemon_thread_does_not_change_the_exit(case):
    # The debugging allocator aborts if an object is freed without the GIL.
    result = run(PROGRAM.format(definitions=textwrap.dedent(CASES[case]), status=STATUS), PYTHONMALLOC="debug")
    assert result.returncode == STATUS, result.stderr
    assert "Traceback" not in result.stderr


def test_an_exit_handler_can_fit_and_wait_for_a_daemon_thread():
    result = run("""
        import atexit, threading
        def fit():
            print(mf.ols([0, 1, 2], [1, 3, 5], progress=True).coef)
        def last():
            go.set()
            thread.join()
            fit()
        atexit.register(last)
        fit()
        go = threading.Event()
        thread = threading.Thread(target=lambda: go.wait() and fit(), daemon=True)
        thread.start()
    """)
    assert (result.returncode, result.stdout) == (0, "[1. 2.]\n" * 3), result.stderr
