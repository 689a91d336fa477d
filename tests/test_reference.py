"""The cases from R and NIST."""

import subprocess
import sys

import pytest


@pytest.mark.parametrize("topics", [(), ("clustered", "serial")], ids=["released", "added"])
def test_reference_cases(shared, topics):
    command = [sys.executable, shared / "reference" / "check.py", *topics]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
