import numpy as np
import pytest
from statsmodels.stats.multitest import multipletests

import manyfit as mf
from truth import close

pytestmark = pytest.mark.portable

SPELLINGS = {"fdr_bh": "bh BH fdr fdr_bh", "fdr_by": "by BY fdr_by", "holm": "holm Holm", "bonferroni": "bonferroni"}


@pytest.mark.parametrize("theirs", SPELLINGS)
def test_each_method_by_each_of_its_names(rng, theirs):
    p = rng.choice(rng.random(30) ** 4, 50)  # with ties
    gaps = np.insert(p, [0, 20, 50], np.nan)
    for name in SPELLINGS[theirs].split():
        close(mf.adjust_p(gaps, name), np.insert(multipletests(p, method=theirs)[1], [0, 20, 50], np.nan), atol=0)
    padded = multipletests(np.r_[p, np.ones(950)], method=theirs)[1]
    close(mf.adjust_p(p, theirs, n_tests=1000), padded[:50], atol=0)
