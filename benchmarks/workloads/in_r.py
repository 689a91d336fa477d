"""Peers in R, timed inside R so that neither its start nor reading the data counts."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np


class InR:
    """`code` is an expression of the named arrays that gives numbers."""

    def __init__(self, package: str, code: str, **arrays: np.ndarray) -> None:
        self._package, self._code, self._arrays = package, code, arrays
        self.seconds = float("nan")  # of the last call

    def __call__(self) -> np.ndarray:
        lines = [f"suppressMessages(library({self._package}))"]
        with tempfile.TemporaryDirectory() as folder:
            for name, array in self._arrays.items():
                Path(folder, name).write_bytes(array.astype("<f8").tobytes("F"))
                values = f"readBin('{name}', 'double', {array.size}, endian = 'little')"
                lines.append(f"{name} <- {values if array.ndim == 1 else f'matrix({values}, {len(array)})'}")
            # The first call loads what the package needs.
            timed = f"start <- Sys.time(); result <- {self._code}; seconds <- as.numeric(Sys.time() - start, 'secs')"
            lines += [f"for (round in 1:2) {{ {timed} }}", "cat(sprintf('%.17g', c(seconds, result)))"]
            printed = subprocess.run(
                ["Rscript", "-e", "; ".join(lines)], cwd=folder, capture_output=True, text=True, check=True
            )
        self.seconds, *numbers = map(float, printed.stdout.split())
        return np.array(numbers)
