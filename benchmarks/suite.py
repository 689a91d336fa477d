"""The asv suite: our side of each workload. MANYFIT_BENCH_SCALE shrinks or grows the data."""

import os
import warnings

from .workloads import WORKLOADS


class Workloads:
    params = list(WORKLOADS)  # noqa: RUF012
    param_names = ("workload",)
    timeout = 600
    number = 1  # so that each call follows its own setup
    warmup_time = 0

    def setup(self, name: str) -> None:
        warnings.simplefilter("ignore")
        self.case = WORKLOADS[name].make(float(os.environ.get("MANYFIT_BENCH_SCALE", "1")))
        self.case.before()

    def time_call(self, name: str) -> None:
        for _ in range(self.case.calls):
            self.case.ours()


def timeraw_import() -> tuple[str, str]:
    return "import manyfit", "import numpy"
