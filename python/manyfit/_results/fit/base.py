"""A fit's state, its identity and its table of coefficients."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from manyfit._base.options import check_probability
from manyfit._base.types import Booleans, Floats, PerFit, frozen, read_only
from manyfit._inference.errors.model import Errors, classical_errors, coefficient_covariance
from manyfit._inference.estimability import estimable, null_space
from manyfit._inference.tails import t_quantile, t_tail
from manyfit._problem.fit_index import Selection
from manyfit._results.result import Batch
from manyfit._solve.restrictions import implied_by
from manyfit._solve.solution import Solution


class FitBase(Batch):
    def __init__(self, selection: Selection, solution: Solution, errors: Errors | None = None) -> None:
        self._selection = selection
        self._solution = solution
        self._given_errors = errors
        self._whole: FitBase | None = None  # for a selection of windows, all of them

    @cached_property
    def _errors(self) -> Errors:
        return self._given_errors or classical_errors(self._solution)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._selection, self._solution, self._given_errors)

    def save(self, path: Any) -> None:
        """Write the fits, without their rows, to an .npz file for `load`. It is replaced whole or not at all.

        Examples
        --------
        >>> import tempfile
        >>> import manyfit as mf
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     mf.ols([0, 1, 2], [1, 3, 5]).save(f"{folder}/fit.npz")
        ...     loaded = mf.load(f"{folder}/fit.npz")
        >>> loaded.coef.round(6).tolist()
        [1.0, 2.0]
        """
        from manyfit._output import archive
        from manyfit._results.fit import stored

        archive.write(path, "fit", stored.describe_fit(self._selection, self._solution, self._given_errors))

    def __getitem__(self, index: Any) -> Self:
        selection, positions = self._selection.index(index)
        errors = self._given_errors and self._given_errors.take(positions)
        part = type(self)(selection, self._solution.take(positions), errors)
        if selection.problem.windows is not None:
            part._whole = self if self._selection.is_whole else self._whole
        return part

    @property
    def coef(self) -> Floats:
        """``S + (k,)``: the coefficients; NaN where aliased."""
        return self._solution.estimates.coef

    @property
    def se(self) -> Floats:
        """``S + (k,)``: their standard errors."""
        return (self._given_errors or self._solution.estimates).se

    @cached_property
    def t(self) -> Floats:
        """``S + (k,)``: ``coef / se``."""
        with np.errstate(all="ignore"):
            return read_only(self.coef / self._divisor)

    @cached_property
    def p(self) -> Floats:
        """``S + (k,)``: two-sided p-values."""
        return self._tail(log10=False)

    @cached_property
    def log10p(self) -> Floats:
        """``S + (k,)``: ``log10(p)``, finite where `p` underflows."""
        return self._tail(log10=True)

    @property
    def _divisor(self) -> Floats:
        """`se`, but NaN for a coefficient that constraints or a selection have fixed: there is nothing to test."""
        se, solution = self.se, self._solution
        if solution.constraints is not None:
            se = np.where(implied_by(solution.constraints, np.eye(solution.k)), np.nan, se)
        return se if solution.unchosen is None else np.where(solution.unchosen, np.nan, se)

    def _tail(self, *, log10: bool) -> Floats:
        df = self._solution.df if self._given_errors is None else self._given_errors.df
        return read_only(t_tail(self.coef, df, self._solution.threads, se=self._divisor, log10=log10))

    @cached_property
    def aliased(self) -> Booleans:
        """``S + (k,)``: columns that the rank rule left out."""
        return read_only(self._solution.aliased)

    @cached_property
    def estimable(self) -> Booleans:
        """``S + (k,)``: coefficients that the rows determine, whatever the coding of the other columns."""
        return read_only(estimable(self._solution, np.eye(self._solution.k)))

    @property
    def nobs(self) -> PerFit:
        """``S``: the rows used."""
        return frozen(self._solution.estimates.nobs)

    @cached_property
    def rank(self) -> PerFit:
        """``S``: the rank of the design."""
        return frozen(self._solution.estimates.rank.astype(np.int64))

    @property
    def df_resid(self) -> PerFit:
        """``S``: ``nobs - rank``, or 0 for a fit without estimates."""
        return frozen(self._solution.df)

    @cached_property
    def status(self) -> PerFit:
        """``S``: `Status` flags, as integers."""
        return frozen(self._solution.estimates.status.astype(np.int64))

    def vcov(self) -> Floats:
        """The covariance matrix of the coefficients, ``S + (k, k)``; NaN where `se` is.

        Examples
        --------
        >>> import manyfit as mf
        >>> fit = mf.ols([1, 2, 3, 4, 5], [2, 3, 5, 4, 8])
        >>> fit.vcov().round(4).tolist()
        [[1.5767, -0.43], [-0.43, 0.1433]]
        """
        return coefficient_covariance(self._solution, self._errors)

    def conf_int(self, level: float = 0.95) -> Floats:
        """Lower and upper confidence limits of each coefficient, ``S + (k, 2)``.

        Examples
        --------
        >>> import manyfit as mf
        >>> fit = mf.ols([1, 2, 3, 4, 5], [2, 3, 5, 4, 8])
        >>> fit.conf_int(0.9).round(2).tolist()
        [[-2.46, 3.46], [0.41, 2.19]]
        """
        half_width = self.se * t_quantile(check_probability("level", level), self._errors.df)[..., None]
        return np.stack([self.coef - half_width, self.coef + half_width], axis=-1)

    def null_space(self) -> Floats:
        """Orthonormal directions that the rows of one fit leave undetermined, ``(k, k - rank)``.

        All solutions are ``coef + null_space() @ t``, with aliased coefficients read as 0.

        Examples
        --------
        >>> import manyfit as mf
        >>> mf.ols([1, 2, 3], [1, 3, 4]).null_space().shape
        (2, 0)
        """
        self._require_one("null_space")
        return null_space(self._solution)
