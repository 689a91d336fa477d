"""Trend maps, AR(1) errors and sparse responses."""

from functools import lru_cache
from typing import Any

import numpy as np

import manyfit as mf

from .case import Case, estimates, job, normal, with_ones
from .truth import Dense, at, coef_and_se, some

CUBES = ((480, 360, 720), (348, 400, 800))  # times, latitudes and longitudes
LAND = 0.3  # the share of the grid that is masked
RHO = 0.4


def autocorrelated(values: np.ndarray) -> np.ndarray:
    """In place, along the first axis."""
    for row in range(1, len(values)):
        values[row] += RHO * values[row - 1]
    return values


@lru_cache(1)
def cube(shape: tuple[int, int, int], scale: float) -> Any:
    """Land comes in runs of 1 to 200 pixels, and the first row of the grid is sea."""
    import xarray as xr

    n, lats, lons = shape[0], max(2, int(shape[1] * scale)), shape[2]
    rng = np.random.default_rng(0)
    values = autocorrelated(rng.standard_normal((n, lats * lons), np.float32))
    is_land = np.repeat(rng.random(lats * lons) < LAND, rng.integers(1, 200, lats * lons))[: lats * lons]
    is_land[:lons] = False
    values[:, is_land] = np.nan
    coords = {"time": 1981 + np.arange(n) / 12, "lat": np.linspace(-90, 90, lats), "lon": np.arange(lons) / 2}
    return xr.DataArray(values.reshape(n, lats, lons), coords)


def trend_map(shape: tuple[int, int, int], scale: float) -> Case:
    y = cube(shape, scale)
    return Case(
        ours=lambda: mf.ols(y["time"], y, dim="time").to_xarray(),
        baseline=lambda: y.polyfit("time", 1),
        baseline_name="xarray polyfit",
        bytes_read=y.nbytes,
        bytes_written=32 * y[0].size,
        flops=4.0 * y.size,
        answer=lambda found: found["coef"][0, :, 1],
        truth=lambda: np.polyfit(y["time"], y[:, 0].astype(float), 1)[0],
    )


def at_best_rho(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The coefficients, by a search of the restricted likelihood."""
    from scipy.optimize import minimize_scalar

    rows = np.c_[with_ones(X), y]

    def triangle(rho: float) -> np.ndarray:
        return np.linalg.qr(np.r_[np.sqrt(1 - rho**2) * rows[:1], rows[1:] - rho * rows[:-1]], "r")

    def criterion(rho: float) -> float:
        logs = np.log(np.abs(triangle(rho).diagonal()))
        return float(logs[:-1].sum() + (len(y) - len(logs) + 1) * logs[-1] - np.log(1 - rho**2) / 2)

    best = triangle(minimize_scalar(criterion, bounds=(-0.99, 0.99), options={"xatol": 1e-10}).x)
    return np.linalg.solve(best[:-1, :-1], best[:-1, -1])


def trend_map_ar1(shape: tuple[int, int, int], scale: float) -> Case:
    y, checked = cube(shape, scale), some(shape[2])
    return Case(
        ours=lambda: mf.gls(y["time"], y, mf.AR1(), dim="time").to_xarray(),
        baseline=lambda: mf.ols(y["time"], y, dim="time").to_xarray(),
        baseline_name="trend-map",
        bytes_read=y.nbytes,
        bytes_written=32 * y[0].size,
        flops=8.0 * y.size,
        answer=lambda found: found["coef"][0, checked, 1],
        truth=lambda: [at_best_rho(y["time"].values[:, None], y.values[:, 0, j])[1] for j in checked],
        tolerance=1e-4,
    )


def ar1_responses(shape: tuple[int, int, int], scale: float) -> Case:
    responses, n, k = shape
    X, Y = normal(n, k - 1, seed=1), autocorrelated(normal(n, max(responses * scale, 20)))
    checked = some(Y.shape[1])

    def ours() -> tuple[np.ndarray, ...]:
        fit = mf.gls(X, Y, mf.AR1())
        return fit.coef, fit.se, fit.p

    def by_nilearn() -> Any:
        from nilearn.glm.first_level import run_glm

        return run_glm(Y, with_ones(X), noise_model="ar1")

    return Case(
        ours=ours,
        baseline=by_nilearn,
        baseline_name="nilearn run_glm",
        bytes_read=Y.nbytes,
        bytes_written=16 * k * Y.shape[1],
        flops=4.0 * k * Y.size,
        answer=lambda result: result[0][checked],
        truth=lambda: [at_best_rho(X, Y[:, j]) for j in checked],
        tolerance=1e-4,
    )


def sparse_responses(shape: tuple[int, int, int, str], scale: float) -> Case:
    """One entry in twenty is stored. Fifty patterns of them repeat, since drawing them all takes minutes."""
    from scipy import sparse

    n, genes, k, form = shape
    genes, rng = max(int(genes * scale), 20), np.random.default_rng(0)
    pattern = sparse.random(n // 50, genes, 0.05, "csr", np.float32, rng)
    X, Y = normal(n, k - 1, seed=1), sparse.vstack([pattern] * 50, "csr").asformat(form)
    Y.data[:] = rng.exponential(size=Y.nnz)
    design, checked = with_ones(X), some(genes)

    def by_products() -> tuple[np.ndarray, np.ndarray]:
        Q, R = np.linalg.qr(design)
        effects, inverse = Y.T @ Q, np.linalg.inv(R)
        rss = np.asarray(Y.power(2).sum(axis=0, dtype=float)).ravel() - np.einsum("qk,qk->q", effects, effects)
        return effects @ inverse.T, np.sqrt(np.outer(rss / (n - k), (inverse**2).sum(axis=1)))

    return Case(
        ours=lambda: estimates(mf.ols(X, Y)),
        baseline=by_products,
        baseline_name="SciPy QR and one product",
        bytes_read=Y.data.nbytes + Y.indices.nbytes,
        bytes_written=16 * k * genes,
        flops=2.0 * k * Y.nnz,
        answer=lambda result: at(checked, result),
        truth=lambda: coef_and_se(Dense(X, Y[:, [j]].toarray()[:, 0]) for j in checked),
    )


job("trend-map", trend_map, CUBES, lead=30)
job("trend-map-AR1", trend_map_ar1, CUBES, cost=6)
job("AR1-responses", ar1_responses, ((200_000, 300, 21), (260_000, 240, 16)), lead=10)
job("sparse-responses", sparse_responses, ((100_000, 30_000, 6, "csr"), (80_000, 25_000, 10, "csc")))
