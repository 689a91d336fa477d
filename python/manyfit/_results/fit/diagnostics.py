"""Members that look for influential rows, collinear columns and patterns in the residuals."""

from manyfit._base.types import Floats
from manyfit._inference.collinearity import null_basis, standardized_coefficients, variance_inflation
from manyfit._inference.influence import hat_matrix
from manyfit._results.fields import FIT, TERM, derived
from manyfit._results.fit.base import FitBase
from manyfit._results.influence import Influence
from manyfit._results.residual_tests import ResidualTests


class DiagnosticMembers(FitBase):
    def influence(self) -> Influence:
        """What each fit would be without each of its rows, with no refit.

        It reads the original arrays again, and uses the classical `sigma` whatever ``cov`` is.

        Returns
        -------
        record
            ``leverage``, ``loo_resid``, ``loo_sigma``, ``standardized``, ``studentized``, ``outlier_p``, ``cooks``,
            ``dffits`` and ``covratio``, shaped like ``y``; ``loo_coef``, ``dfbeta`` and ``dfbetas``, with a last axis
            of ``k``; and ``press``, of shape ``S``. At leverage 1, all but ``leverage`` are NaN for that row.

        Examples
        --------
        >>> import manyfit as mf
        >>> mf.ols([1, 2, 3, 4, 5], [2, 3, 5, 4, 8]).influence().leverage.round(6).tolist()
        [0.6, 0.3, 0.2, 0.3, 0.6]
        """
        self._rows.require_independent("influence()")
        return Influence._of(self._index, self._estimate)

    def residual_tests(self) -> ResidualTests:
        """Test each fit's residuals for serial correlation, changing variance and non-normality.

        They are the weighted residuals of the usable rows, in order; after `gls`, the whitened ones. It reads the
        original arrays again.

        Returns
        -------
        record
            ``durbin_watson``; Koenker's ``breusch_pagan``, on the fit's columns and a constant, and
            ``breusch_pagan_p``; ``skew``, ``kurtosis``, ``jarque_bera`` and ``jarque_bera_p``. Each has shape ``S``.

        Examples
        --------
        >>> import manyfit as mf
        >>> float(mf.ols([1, 2, 3, 4, 5], [2, 3, 5, 4, 8]).residual_tests().durbin_watson.round(3))
        3.06
        """
        return ResidualTests._of(self._index, self._rows, self._estimate)

    def hat_matrix(self) -> Floats:
        """For one fit, the ``(n, n)`` matrix that takes ``y`` to `fitted`; NaN where either row is missing.

        Examples
        --------
        >>> import manyfit as mf
        >>> mf.ols([1, 2, 3], [1, 3, 4]).hat_matrix()[0].round(3).tolist()
        [0.833, 0.333, -0.167]
        """
        self._require_one("hat_matrix")
        self._rows.require_independent("hat_matrix()")
        return hat_matrix(self._index, self._estimate)

    def vif(self) -> Floats:
        """Variance inflation factors of the centred columns, ``S + (k,)``; NaN for the intercept and where aliased.

        Examples
        --------
        >>> import manyfit as mf
        >>> mf.ols([[1, 1], [2, 3], [3, 2], [4, 4]], [2, 3, 5, 4]).vif().round(3).tolist()
        [nan, 2.778, 2.778]
        """
        return variance_inflation(self._estimate)

    @derived(FIT, TERM)
    def standardized_coef(self) -> Floats:
        """``S + (k,)``: slopes times ``sd(x) / sd(y)``, both weighted; 0 for the intercept."""
        return standardized_coefficients(self._estimate)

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
        return null_basis(self._estimate)
