"""The asv suite: our side of each workload. MANYFIT_BENCH_SCALE shrinks or grows the data."""

import os

from .workloads import WORKLOADS


class Workloads:
    params = list(WORKLOADS)  # noqa: RUF012
    param_names = ("workload",)
    timeout = 600

    def setup(self, name: str) -> None:
        self.case = WORKLOADS[name].make(float(os.environ.get("MANYFIT_BENCH_SCALE", "1")))

    def time_call(self, name: str) -> None:
        self.case.ours()


def timeraw_import() -> tuple[str, str]:
    return "import manyfit", "import numpy"
