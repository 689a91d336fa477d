import numpy as np
import pytest
import xarray as xr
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


@pytest.mark.parametrize("theirs", SPELLINGS)
def test_each_family_along_an_axis_is_adjusted_by_itself(rng, theirs):
    p = rng.random((3, 20, 2)) ** 4
    p[1, 5, 0] = p[2, :, 1] = np.nan
    got = mf.adjust_p(p, theirs, axis=1)
    for i, j in np.ndindex(3, 2):
        known = ~np.isnan(p[i, :, j])
        assert np.isnan(got[i, ~known, j]).all()
        if known.any():
            close(got[i, known, j], multipletests(p[i, known, j], method=theirs)[1], atol=0)


def test_a_labelled_array_keeps_its_labels(rng):
    p = xr.DataArray(rng.random((4, 2, 5)), {"term": ["a", "b"], "lat": [1, 2, 3, 4]}, ("lat", "term", "lon"))
    got = mf.adjust_p(p, dim=("lat", "lon"))
    want = p.sel(term="b").copy(data=multipletests(p[:, 1].values.ravel(), method="fdr_bh")[1].reshape(4, 5))
    xr.testing.assert_allclose(got.sel(term="b"), want)
    xr.testing.assert_allclose(mf.adjust_p(p.sel(term="b")), want)
    with pytest.raises(ValueError, match="no dimension 'time'"):
        mf.adjust_p(p, dim="time")
