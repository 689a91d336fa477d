"""What `mixed` returns."""

from functools import cached_property
from typing import Any

import numpy as np

from manyfit._base.options import check_choice, check_flag
from manyfit._base.plain_data import Maybe, State
from manyfit._base.types import Array, Floats, Integers, PerFit, read_only
from manyfit._inference.errors.satterthwaite import Satterthwaite
from manyfit._inference.linear_tests import FTests
from manyfit._inference.prediction import Pairing
from manyfit._output.report import counted, number
from manyfit._output.summary import Table, inference_cells
from manyfit._output.tables import Column, by_fit
from manyfit._problem.fit_index import FitIndex
from manyfit._problem.random_factors import new_effect_columns, new_factor_rows
from manyfit._problem.reader import Reader
from manyfit._problem.term_names import find_places
from manyfit._results.band import Band
from manyfit._results.fields import FIT, TERM, common, derived, stored
from manyfit._results.hypotheses import WithHypotheses
from manyfit._results.hypothesis_records import MixedAnova
from manyfit._results.regression import WithLikelihood
from manyfit._solve.clustered import ClusteredEstimate
from manyfit._solve.random_effects import RandomEffects, count_parameters

_LEAST_TO_SQUARE = 1e-150
_ENTRY = "entry"  # the dimension of a table of random effects, along which all factors lie in turn


class MixedFit(WithHypotheses, WithLikelihood):
    """One mixed model or a batch, as `mixed` returns it. Its tests have Satterthwaite's degrees of freedom."""

    _estimate: ClusteredEstimate
    _random: RandomEffects

    reml = common(bool, doc="Whether the likelihood is the restricted one.")
    _loglik = stored(FIT)
    _formula = common(Maybe(str))  # with its random terms

    _TIDY = (TERM, "coef", "se", "df", "t", "p", "log10p")
    _GLANCE = ("nobs", "rank", "status", "sigma", "icc", "loglik", "aic", "bic")
    _KIND = "mixed"

    @derived(FIT, TERM)
    def df(self) -> Floats:
        """``S + (k,)``: Satterthwaite's degrees of freedom, behind `p` and `conf_int`."""
        return self._errors.df()

    def _log_likelihood(self) -> Floats:
        return np.asarray(self._loglik)

    def _parameters(self) -> PerFit:
        return self.rank + count_parameters(self._random.factors) + 1

    @property
    def re_cov(self) -> dict[str, Floats]:
        """By factor, ``S + (q, q)``: the covariance of its random effects."""
        return self._by_factor(self._random.cov)

    @property
    def blups(self) -> dict[str, Floats]:
        """By factor, ``S + (levels, q)``: the effects' conditional means; 0 for a level of which a fit has no row."""
        return self._by_factor(self._random.blups)

    @cached_property
    def levels(self) -> dict[str, Array]:
        """By factor, its sorted levels. Those of ``a:b`` are text, such as ``"1:x"``."""
        return self._by_factor([factor.levels.view() for factor in self._random.factors])

    @property
    def re_names(self) -> dict[str, tuple[str, ...]]:
        """By factor, the names of its ``q`` effects."""
        return {factor.name: factor.effects for factor in self._random.factors}

    def _by_factor(self, arrays: list[Array]) -> dict[str, Array]:
        return {factor.name: read_only(array) for factor, array in zip(self._random.factors, arrays, strict=True)}

    @derived(FIT)
    def icc(self) -> PerFit:
        """``S``: the intraclass correlation, the random intercepts' share of their sum with ``sigma**2``."""
        with np.errstate(all="ignore"):
            ratios = sum(
                self.re_cov[name][..., at, at] / self.sigma / self.sigma
                for name, effects in self.re_names.items()
                for at, effect in enumerate(effects)
                if effect == "Intercept"
            )
            return np.where(np.isfinite(self.sigma), ratios / (1 + ratios), np.nan)

    def predict(
        self, new: Any, *, by: Any = None, groups: Any = None, slopes: Any = None, random: bool = True
    ) -> Floats:
        """Predict at new rows, with the random effects of their levels. A new or missing level gets none.

        Parameters
        ----------
        new, by
            As in `Fit.predict`. After a formula, ``new`` also has the columns of the random terms.
        groups, slopes : optional
            After a fit from arrays, those of the new rows. Without ``groups`` there are no random effects.
        random : bool
            False gives the fixed effects alone.

        Returns
        -------
        ndarray
            ``S + (m,)``, or with ``by``, ``(m,)`` and then any response axes.
        """
        factors = self._random.factors
        named_columns = groups is None and factors[0].columns is not None
        if not check_flag("random", random) or (groups is None and not named_columns):
            return super().predict(new, by=by)
        wanted = [name for factor in factors for name in (*(factor.columns or ()), *(factor.slopes or ()))]
        variables = [name for factor in factors for name in factor.effect_variables]
        columns = {f"column {name!r}": name for name in (*wanted, *variables)}
        pairing, reader = self._pair(new, by, {"groups": groups, "slopes": slopes, **columns})
        if named_columns and (absent := [name for name in wanted if reader.data is None or name not in reader.data]):
            raise ValueError(f"new has no column {absent[0]!r} for the random effects; add it, or pass random=False")
        found = new_factor_rows(factors, groups, slopes, reader, pairing.n, self._threads)
        in_use = self._random if pairing.fits is None else self._random.take(pairing.fits)
        effects = in_use.added_at(found, pairing.rows)
        return np.asarray(pairing.mean(self._estimate) + (np.moveaxis(effects, 0, -1) if by is None else effects))

    def predict_interval(
        self,
        new: Any,
        kind: str = "confidence",
        *,
        level: float = 0.95,
        by: Any = None,
        weights: Any = 1,
        slopes: Any = None,
    ) -> Band:
        """Predict the fixed part at new rows, with standard errors and limits.

        Parameters
        ----------
        new, kind, level, by, weights
            As in `Fit.predict_interval`. ``"prediction"`` is for a new row in a new level of each factor, so it needs
            the columns of any random slopes. Without them, ``se_prediction`` is NaN.
        slopes : optional
            After a fit from arrays, those of the new rows.

        Returns
        -------
        record
            As from `Fit.predict_interval`. Each row has the degrees of freedom of its mean.
        """
        variables = [name for factor in self._random.factors for name in factor.effect_variables]
        columns = {f"column {name!r}": name for name in variables}
        pairing, reader = self._pair(new, by, {"weights": weights, "slopes": slopes, **columns})
        lack = self._lacking_slopes(variables, slopes, reader)
        if lack and kind == "prediction":
            raise ValueError(f"a prediction interval needs the random slopes' columns; {lack}")
        effects_sd = np.array(np.nan) if lack else self._new_level_sd(pairing, slopes, reader)
        return self._band(pairing, kind, level, reader.side_numbers(weights, "weights"), effects_sd)

    def _lacking_slopes(self, variables: list[str], slopes: Any, reader: Reader) -> str | None:
        """What to do about it, if some are lacking."""
        factor = self._random.factors[0]
        if slopes is not None:
            if factor.designs is not None:
                raise ValueError("slopes is for a fit from arrays; after a formula, new has those columns")
            return None
        if absent := [name for name in variables if reader.data is None or name not in reader.data]:
            return f"add {absent[0]!r} to new"
        return "pass slopes=" if factor.designs is None and len(factor.effects) > 1 + len(variables) else None

    @np.errstate(all="ignore")
    def _new_level_sd(self, pairing: Pairing, slopes: Any, reader: Reader) -> Floats:
        variance = np.zeros(())
        for factor, cov in zip(self._random.factors, self._random.cov, strict=True):
            z = new_effect_columns(factor, slopes, reader, pairing.n)
            for a, b in np.ndindex(len(z), len(z)):
                variance = variance + pairing.per_row(cov[..., a, b]) * pairing.along_rows(z[a] * z[b])
        has_underflowed = (self.sigma > 0) & (self.sigma < _LEAST_TO_SQUARE)
        return np.where(pairing.per_row(has_underflowed), np.nan, np.sqrt(np.maximum(variance, 0)))

    @np.errstate(all="ignore")
    def _anova_record(self, kind: int, ss: Floats, tests: FTests) -> MixedAnova:
        ss = tests.f * tests.df_num * np.square(self.sigma)[..., None]
        notes = ["Degrees of freedom: Satterthwaite's"]
        return MixedAnova._of(self._index, kind, self._index.problem.terms, ss, tests, self._estimate, notes)

    def _residuals(self, *, fitted: bool) -> Floats:
        result, rows = super()._residuals(fitted=fitted), self._index.rows()
        effects, view = self._index.like_y(rows)
        view[...] = np.moveaxis(self._random.added_at(self._random.rows_of(rows), rows), 0, -1)
        return result + effects if fitted else result - effects

    def tidy(
        self,
        effects: str = "fixed",
        *,
        backend: Any = None,
        terms: Any = None,
        level: float | None = None,
        adjust: str | None = None,
        nulls: bool = False,
    ) -> Any:
        """A frame of each fit's ``"fixed"`` coefficients, its ``"variances"`` and covariances, or its ``"blups"``.

        The options are as in `Fit.tidy`. ``level`` and ``adjust`` are for the fixed coefficients alone.
        """
        if check_choice("effects", effects, ("fixed", "variances", "blups")) == "fixed":
            return super().tidy(backend=backend, terms=terms, level=level, adjust=adjust, nulls=nulls)
        if level is not None or adjust is not None:
            raise ValueError(f"level and adjust need standard errors, which the {effects} do not have; leave them out")
        columns = self._random_columns(of_blups=effects == "blups")
        if terms is not None:
            names = columns["term"].labels.values.tolist()  # type: ignore[union-attr]
            distinct = list(dict.fromkeys(names))
            places = find_places([distinct[at] for at in find_places(terms, distinct, {})], names, {})
            columns = {name: column.take(_ENTRY, places) for name, column in columns.items()}
        return self._frame(by_fit(self._index, columns), backend, nulls)

    def _random_columns(self, *, of_blups: bool) -> dict[str, Column]:
        factors, terms, others, values = [], [], [], []
        for factor, cov, blups in zip(*self._random, strict=True):
            effects = np.array(factor.effects, object)
            if of_blups:
                other, term = np.indices(blups.shape[-2:]).reshape(2, -1)
                others += np.array(factor.level_names, object)[other].tolist()
            else:
                other, term = np.tril_indices(len(effects))
                others += effects[other].tolist()
            factors += [factor.name] * len(term)
            terms += effects[term].tolist()
            values.append((blups if of_blups else cov)[..., other, term])
        return {
            "factor": Column.of_names(factors, _ENTRY),
            "term": Column.of_names(terms, _ENTRY),
            "level" if of_blups else "other_term": Column.of_names(others, _ENTRY),
            "blup" if of_blups else "cov": Column(np.concatenate(values, axis=-1), (_ENTRY,)),
        }

    def _take_parts(self, positions: Integers) -> dict[str, Any]:
        return super()._take_parts(positions) | {"_random": self._random.take(positions)}

    def _parts_state(self) -> State:
        return super()._parts_state() | {"random": self._random.state()}

    @classmethod
    def _parts_from(cls, state: State, index: FitIndex, trust: bool) -> dict[str, Any]:
        estimate = ClusteredEstimate.from_state(state["estimate"], index.problem, index.shape)
        random = RandomEffects.from_state(state["random"], index.shape, trust)
        errors = Satterthwaite.from_state(state["errors"], estimate, count_parameters(random.factors))
        return {"_estimate": estimate, "_errors": errors, "_random": random}

    @property
    def _title(self) -> str:
        return f"Mixed model by {'REML' if self.reml else 'ML'}"

    @property
    def _model(self) -> str:
        return self._formula or super()._model

    @np.errstate(all="ignore")
    def _table(self, names: tuple[str, ...]) -> Table:
        rows = []
        for j, name in enumerate(names):
            estimate, error, *test = inference_cells(self, j)
            rows.append([name, estimate, error, number(self.df[j]), *test])
        notes = []
        for factor in self._random.factors:
            covariance = self.re_cov[factor.name]
            spread = np.sqrt(covariance.diagonal())
            notes.append(f"Random effects of {factor.name} ({len(factor.labels[0]):,} levels):")
            for a, effect in enumerate(factor.effects):
                partners = [b for b in range(a) if factor.terms[b] == factor.terms[a]]
                related = "".join(
                    f", correlation with {factor.effects[b]} {covariance[a, b] / spread[a] / spread[b]:.2f}"
                    for b in partners
                )
                notes.append(f"  {effect}: variance {number(covariance[a, a])}, std. dev. {number(spread[a])}{related}")
        notes.append(f"Residual standard deviation: {number(self.sigma)} ({counted(self.nobs, 'row')})")
        notes.append(
            f"Log-likelihood: {number(self.loglik, 7)}, AIC: {number(self.aic, 7)}, BIC: {number(self.bic, 7)}"
        )
        return ["", "Estimate", "Std. Error", "df", "t value", "Pr(>|t|)", ""], rows, notes
