"""The cases from R and NIST."""

import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    "topic", ["fit", "accuracy", "formula", "inference", "layouts", "stream", "penalized", "mixed"]
)
def test_reference_cases(shared, topic):
    command = [sys.executable, shared / "reference" / "check.py", topic]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
