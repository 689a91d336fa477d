"""The functions of `manyfit.bases`, which formulas also use."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.options import check_integer, check_real
from manyfit._base.tape import remembered
from manyfit._base.types import Array, Floats, read_only
from manyfit._problem.arrays import float_array

_Fitted = tuple[tuple[str, ...], str, tuple[Any, ...]]  # plain data: names, and a key and arguments for _COLUMNS_AT


class Basis:
    def __init__(self, x: Any, width: int, fit: Callable[[Floats], _Fitted]) -> None:
        values = _read(x)
        require_doubles(3 * len(values) * width, "the basis")
        names, kind, arguments = remembered(lambda: fit(_finite(values)))
        self.names, self._evaluate = tuple(names), partial(_COLUMNS_AT[kind], *arguments)
        self._columns = read_only(self(values))

    def __call__(self, x: Any) -> Floats:
        values = _read(x)
        finite = np.isfinite(values)
        columns = np.empty((len(values), len(self.names)))
        columns[~finite] = values[~finite, None]  # an infinity is not missing, and must stay one
        if finite.any():
            columns[finite] = self._evaluate(values[finite])
        return columns

    @property
    def shape(self) -> tuple[int, ...]:
        return self._columns.shape

    def __len__(self) -> int:
        return len(self._columns)

    def __getitem__(self, index: Any) -> Any:
        return self._columns[index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self._columns, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        return f"<basis of shape {self.shape}>"


def _read(x: Any) -> Floats:
    values = np.atleast_1d(float_array(x, "x"))
    if values.ndim != 1:
        raise ValueError(f"x must have one axis; got shape {values.shape}")
    return values


def _finite(values: Floats) -> Floats:
    finite = values[np.isfinite(values)]
    if not len(finite) or finite.min() == finite.max():
        raise ValueError("x must have at least two distinct finite values")
    return finite


def _distinct(x: Floats, name: str, columns: int) -> Floats:
    distinct = np.unique(x)
    if len(distinct) <= columns:
        raise ValueError(f"{name} must be under the number of distinct values of x, {len(distinct)}; got {columns}")
    return distinct


def _numbered(count: int) -> tuple[str, ...]:
    return tuple(str(j + 1) for j in range(count))


def polynomial(x: Any, degree: int) -> Basis:
    """Polynomials of degrees 1 to ``degree``, orthonormal over ``x`` and orthogonal to the constant, as R's ``poly``.

    Parameters
    ----------
    x : array_like, shape (n,)
    degree : int

    Returns
    -------
    basis, shape (n, degree)

    Examples
    --------
    >>> import manyfit as mf
    >>> basis = mf.bases.polynomial([1, 2, 3, 4], 2)
    >>> fit = mf.ols(basis, [1, 4, 9, 16])
    >>> fit.predict(basis([5])).round(6).tolist()
    [25.0]
    """
    degree = check_integer("degree", degree, 1)
    return Basis(x, degree, partial(_fit_polynomial, degree))


def _fit_polynomial(degree: int, x: Floats) -> _Fitted:
    """Arnoldi's recurrence, which keeps the columns orthogonal at high degrees (Brubeck et al. 2021)."""
    low, high = _distinct(x, "degree", degree)[[0, -1]]
    centre, radius = low / 2 + high / 2, high / 2 - low / 2
    q, steps = np.full((degree + 1, len(x)), len(x) ** -0.5), np.zeros((degree, degree + 1))
    for j in range(degree):
        column = (x - centre) / radius * q[j]
        for _ in range(2):
            overlap = q[: j + 1] @ column
            column -= overlap @ q[: j + 1]
            steps[j, : j + 1] += overlap
        steps[j, j + 1] = np.linalg.norm(column)
        q[j + 1] = column / steps[j, j + 1]
    return _numbered(degree), "polynomial", (centre, radius, q[0, 0], steps)


def _polynomial_at(centre: float, radius: float, constant: float, steps: Floats, x: Floats) -> Floats:
    q = np.full((len(steps) + 1, len(x)), constant)
    for j, step in enumerate(steps):
        q[j + 1] = ((x - centre) / radius * q[j] - step[: j + 1] @ q[: j + 1]) / step[j + 1]
    return q[1:].T


def bspline(x: Any, df: int, *, degree: int = 3) -> Basis:
    """B-splines with ``df - degree`` inner knots at quantiles of ``x``, as R's ``bs``.

    Where ties in ``x`` would make knots coincide, the quantiles are those of its distinct values. Beyond the range of
    ``x``, the outer pieces continue.

    Parameters
    ----------
    x : array_like, shape (n,)
    df : int
        The number of columns.
    degree : int
        Lowered to ``df`` if that is smaller.

    Returns
    -------
    basis, shape (n, df)

    Examples
    --------
    >>> import manyfit as mf
    >>> mf.bases.bspline(range(50), 6).shape
    (50, 6)
    """
    df = check_integer("df", df, 1)
    return Basis(x, df, partial(_fit_bspline, df, min(df, check_integer("degree", degree, 1))))


def _fit_bspline(df: int, degree: int, x: Floats) -> _Fitted:
    distinct, shares = _distinct(x, "df", df), np.linspace(0, 1, df - degree + 2)
    knots = np.quantile(x, shares)
    if (np.diff(knots) == 0).any():
        knots = np.quantile(distinct, shares)
    return _numbered(df), "bspline", (np.pad(knots, degree, mode="edge"), degree)


def _bspline_at(knots: Floats, degree: int, x: Floats) -> Floats:
    from scipy.interpolate import BSpline

    return np.asarray(BSpline(knots, np.eye(len(knots) - degree - 1)[:, 1:], degree)(x))


def fourier(x: Any, period: float, harmonics: int) -> Basis:
    """``sin(2 pi h x / period)`` and then its cosine, for ``h`` from 1 to ``harmonics``.

    A column that is constant over ``x`` is left out, such as the sine at half the period for whole numbers.

    Parameters
    ----------
    x : array_like, shape (n,)
    period : float
    harmonics : int

    Returns
    -------
    basis, shape (n, m) with ``m <= 2 * harmonics``

    Examples
    --------
    >>> import manyfit as mf
    >>> mf.bases.fourier(range(24), 4, 2).names
    ('sin1', 'cos1', 'cos2')
    """
    if not 0 < check_real("period", period) < np.inf:
        raise ValueError(f"period must be positive and finite; got {period}")
    harmonics = check_integer("harmonics", harmonics, 1)
    return Basis(x, 2 * harmonics, partial(_fit_fourier, float(period), harmonics))


def _fit_fourier(period: float, harmonics: int, x: Floats) -> _Fitted:
    # The rounding of x, as an angle at the highest harmonic.
    noise = 64 * np.finfo(float).eps * harmonics * (1 + np.abs(x).max() / period)
    kept = np.flatnonzero(np.ptp(_fourier_at(period, np.arange(2 * harmonics), x), axis=0) > min(noise, 1e-3))
    return tuple(f"{'cos' if j % 2 else 'sin'}{j // 2 + 1}" for j in kept), "fourier", (period, kept)


def _fourier_at(period: float, columns: Array, x: Floats) -> Floats:
    angles = np.outer(x % period, columns // 2 + 1) % period * (2 * np.pi / period)
    return np.where(columns % 2, np.cos(angles), np.sin(angles))


def haar(x: Any, levels: int) -> Basis:
    """Haar wavelets over the range of ``x``, from coarse to fine; with an intercept, steps on ``2**levels`` equal bins.

    A wavelet of level ``j`` is ``2**(j/2)`` on the first half of its interval and minus that on the second. One with
    no ``x`` in either half is left out. New values beyond the range fall in the outer bins.

    Parameters
    ----------
    x : array_like, shape (n,)
    levels : int

    Returns
    -------
    basis, shape (n, m) with ``m <= 2**levels - 1``

    Examples
    --------
    >>> import manyfit as mf
    >>> mf.bases.haar([0, 1, 2, 3], 2)[:, 0].tolist()
    [1.0, 1.0, -1.0, -1.0]
    """
    if check_integer("levels", levels, 1) > 40:
        raise ValueError(f"levels must be at most 40; got {levels}")
    return Basis(x, min(2 ** int(levels), np.size(x)), partial(_fit_haar, int(levels)))


def _fit_haar(levels: int, x: Floats) -> _Fitted:
    bins = np.unique(_haar_bins(x.min(), x.max(), levels, x))
    wavelets = []
    for level in range(levels):
        halves = np.unique(bins >> (levels - level - 1))
        wavelets += [(level, int(place)) for place in halves[1:][np.diff(halves >> 1) == 0] >> 1]
    return (
        tuple(f"{level}.{place}" for level, place in wavelets),
        "haar",
        (x.min(), x.max(), levels, np.array(wavelets)),
    )


def _haar_bins(low: float, high: float, levels: int, x: Floats) -> Array:
    return np.asarray(np.clip((x - low) / (high - low) * 2**levels, 0, 2**levels - 1).astype(np.int64))


def _haar_at(low: float, high: float, levels: int, wavelets: Array, x: Floats) -> Floats:
    level, place = wavelets.T
    halves = _haar_bins(low, high, levels, x)[:, None] >> (levels - level - 1)
    return np.where(halves >> 1 == place, (1 - 2 * (halves & 1)) * 2 ** (level / 2), 0.0)


_COLUMNS_AT: dict[str, Callable[..., Floats]] = {
    "polynomial": _polynomial_at,
    "bspline": _bspline_at,
    "fourier": _fourier_at,
    "haar": _haar_at,
}
