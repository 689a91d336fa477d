"""Times one workload and measures its memory, in a process of its own. Linux only."""

import ctypes
import json
import subprocess
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

from .machine import best_time
from .workloads import WORKLOADS


class Alone(NamedTuple):
    peak: int  # bytes by which resident memory grows during the first call, results included
    seconds: float  # of the best later call, if there are any


def measure_alone(name: str, scale: float, repeats: int = 0) -> Alone | None:
    if sys.platform != "linux":
        return None
    command = [sys.executable, "-m", __spec__.name, name, str(scale), str(repeats)]
    return Alone(*json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout))


def resident(field: str) -> int:
    return 1024 * int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0])


def main(name: str, scale: float, repeats: int) -> None:
    warnings.simplefilter("ignore")
    small = WORKLOADS[name].make(scale / 1000)  # loads the modules
    small.before()
    small.ours()
    case = WORKLOADS[name].make(scale)
    case.before()
    getattr(ctypes.CDLL(None), "malloc_trim", lambda _: None)(0)  # or the call could reuse what making the data freed
    if pyarrow := sys.modules.get("pyarrow"):
        pyarrow.default_memory_pool().release_unused()
    Path("/proc/self/clear_refs").write_text("5")
    before = resident("VmRSS")
    case.ours()
    peak = resident("VmHWM") - before
    print(json.dumps([peak, best_time(case.ours, repeats, case.calls, case.before)]))


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), int(sys.argv[3]))
