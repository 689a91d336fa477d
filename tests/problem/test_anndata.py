"""An AnnData as the responses or the candidates."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import manyfit as mf
from truth import close, direct_fit, ols, quiet

anndata = pytest.importorskip("anndata", reason="needs anndata, which the test extra leaves out since it limits pandas")
pytestmark = pytest.mark.portable

N, M = 90, 12
RNG = np.random.default_rng(20)
X, Y = RNG.normal(size=(N, 3)), RNG.poisson(0.4, (N, M)) * 1.0
SITE, KEPT = RNG.choice(list("abc"), N), np.arange(N) % 11 > 0
CELLS = pd.DataFrame({"x": X[:, 0], "z": X[:, 1], "site": SITE}, [f"cell{i}" for i in range(N)])
GENES = [f"gene{j}" for j in range(M)]


def same(got, want):
    close(got.coef, want.coef)
    close(got.se, want.se)


@pytest.fixture(params=[sparse.csr_matrix, np.asarray], ids=["sparse", "dense"])
def cells(request):
    return anndata.AnnData(request.param(Y), CELLS.astype({"site": "category"}), pd.DataFrame(index=GENES))


def test_obs_is_the_data_and_var_names_are_the_labels(cells):
    fit = ols("~ x + site", cells)
    close(fit.response("gene9").coef, direct_fit(np.c_[X[:, 0], SITE == "b", SITE == "c"], Y[:, 9]).coef)
    assert fit.table()["response"].tolist() == GENES


def test_a_view_and_its_columns(cells):
    part = cells[KEPT, ["gene9", "gene2"]]
    same(ols("~ x", part, by="site"), ols(X[KEPT, 0], Y[KEPT][:, [9, 2]], by=SITE[KEPT]))


def test_one_in_a_file(cells, tmp_path):
    cells.write_h5ad(tmp_path / "cells.h5ad")
    backed = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    same(ols("~ x", backed), ols(X[:, 0], Y))
    backed.file.close()


def test_as_candidates(cells):
    with quiet():
        scan = mf.scan(cells, X[:, 2], covariates="~ x + z")
        same(scan, mf.scan(Y, X[:, 2], covariates=X[:, :2]))
    assert scan.tidy()["candidate"].tolist() == GENES


def test_a_frame_in_another_order_is_refused(cells):
    with pytest.raises(ValueError, match="obs_names"):
        mf.ols("~ x", cells, data=CELLS[::-1])


def test_a_frame_without_labels_matches_by_position(cells):
    same(ols("~ x", cells, data=CELLS.reset_index(drop=True)), ols(X[:, 0], Y))


def test_as_a_design_it_is_refused(cells):
    with pytest.raises(TypeError, match="AnnData"):
        mf.ols(cells, X[:, 0])
