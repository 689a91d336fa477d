"""The cases from R and NIST."""

import subprocess
import sys


def test_reference_cases(shared):
    command = [sys.executable, shared / "reference" / "check.py"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
