from pathlib import Path

import numpy as np
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture
def shared():
    if not (SHARED / "reference").is_dir():
        pytest.skip("the reference cases and data are not in ../shared")
    return SHARED
