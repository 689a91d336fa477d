"""What `mixed` returns."""

import math
from collections import Counter
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from manyfit._base.options import check_choice, check_flag
from manyfit._base.types import Array, Floats, PerFit, frozen, read_only
from manyfit._native.rows import Rows
from manyfit._output.frames import Coded, fit_table, named
from manyfit._output.report import Report
from manyfit._output.summary import Table, inference_cells, number
from manyfit._problem.keys import Labels
from manyfit._problem.new_rows import read_new_rows
from manyfit._problem.random_factors import Factor, FactorRows, new_factor_rows
from manyfit._results.clustered import ClusteredFit
from manyfit._solve.solution import take_fits


class Structure(NamedTuple):
    reml: bool
    factors: tuple[Factor, ...]
    formula: str | None

    @property
    def parameters(self) -> int:
        return sum(q * (q + 1) // 2 for factor in self.factors for q in Counter(factor.terms).values())


class MixedFit(ClusteredFit):
    """One mixed model or a batch, as `mixed` returns it. It selects fits as a `Fit` does."""

    _PER_COEFFICIENT = ("coef", "se", "df", "t", "p", "log10p")
    _PER_FIT = ("nobs", "rank", "status", "sigma", "icc", "loglik", "aic", "bic")
    _about: Structure

    @property
    def reml(self) -> bool:
        """Whether the likelihood is the restricted one."""
        return self._about.reml

    @property
    def df(self) -> Floats:
        """``S + (k,)``: Satterthwaite's degrees of freedom, behind `p` and `conf_int`."""
        return self._arrays["df"]

    @property
    def loglik(self) -> PerFit:
        """``S``: the log-likelihood, restricted or full, as lme4 defines it."""
        return frozen(self._arrays["loglik"])

    @property
    def aic(self) -> PerFit:
        """``S``: Akaike's criterion, counting the coefficients, the variances and covariances, and sigma."""
        return frozen(2 * self._parameters - 2 * self.loglik)

    @property
    def bic(self) -> PerFit:
        """``S``: Schwarz's criterion, with the same count."""
        return frozen(np.log(np.maximum(self.nobs, 1)) * self._parameters - 2 * self.loglik)

    @property
    def _parameters(self) -> PerFit:
        return self.rank + self._about.parameters + 1

    @property
    def re_cov(self) -> dict[str, Floats]:
        """By factor, ``S + (q, q)``: the covariance of its random effects."""
        return self._by_factor("cov")

    @property
    def blups(self) -> dict[str, Floats]:
        """By factor, ``S + (levels, q)``: the effects' conditional means; 0 for a level of which a fit has no row."""
        return self._by_factor("blups")

    @cached_property
    def levels(self) -> dict[str, Array]:
        """By factor, its sorted levels. Those of ``a:b`` are text, such as ``"1:x"``."""
        return {factor.name: read_only(factor.levels.view()) for factor in self._about.factors}

    @property
    def re_names(self) -> dict[str, tuple[str, ...]]:
        """By factor, the names of its ``q`` effects."""
        return {factor.name: factor.effects for factor in self._about.factors}

    @cached_property
    def icc(self) -> PerFit:
        """``S``: the intraclass correlation, the random intercepts' share of their sum with ``sigma**2``."""
        with np.errstate(all="ignore"):
            ratios = sum(
                self.re_cov[name][..., at, at] / self.sigma / self.sigma
                for name, effects in self.re_names.items()
                for at, effect in enumerate(effects)
                if effect == "Intercept"
            )
            return frozen(ratios / (1 + ratios) + 0 * self.sigma)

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
        factors, problem = self._about.factors, self._selection.problem
        named_columns = groups is None and factors[0].columns is not None
        if not check_flag("random", random) or (groups is None and not named_columns):
            return super().predict(new, by=by)
        wanted = [name for factor in factors for name in (*(factor.columns or ()), *(factor.slopes or ()))]
        variables = [name for factor in factors for design in factor.designs or () for name in design.variables]
        columns, keys, reader = read_new_rows(problem, new, by, groups, slopes, *wanted, *variables)
        if named_columns and (absent := [name for name in wanted if reader.data is None or name not in reader.data]):
            raise ValueError(f"new has no column {absent[0]!r} for the random effects; add it, or pass random=False")
        mean, pairing = self._mean(columns, keys)
        found = new_factor_rows(factors, groups, slopes, reader, columns.n, self._threads)
        effects = self._random_part(found, pairing.rows, pairing.fits)
        return np.asarray(mean + (effects if keys is not None else np.moveaxis(effects, 0, -1)))

    def tidy(self, effects: str = "fixed", *, backend: Any = None) -> Any:
        """A frame of each fit's ``"fixed"`` coefficients, its ``"variances"`` and covariances, or its ``"blups"``."""
        if check_choice("effects", effects, ("fixed", "variances", "blups")) == "fixed":
            return super().tidy(backend=backend)
        labels: dict[str, list[Array]] = {"factor": [], "term": [], "other": []}
        values = []
        for name, own in self.re_names.items():
            terms, is_blup = np.array(own, object), effects == "blups"
            other, term = (
                np.indices(self.blups[name].shape[-2:]).reshape(2, -1) if is_blup else np.tril_indices(len(own))
            )
            values.append((self.blups if is_blup else self.re_cov)[name][..., other, term])
            others = self.levels[name].astype(str).astype(object) if is_blup else terms
            for column, part in zip(
                labels.values(), (np.full(len(term), name, object), terms[term], others[other]), strict=True
            ):
                column.append(part)
        factor, term, other = (np.concatenate(parts) for parts in labels.values())
        places = np.arange(len(factor))
        spread = np.tile(places, math.prod(self.shape))
        columns = {
            "term": Coded(Labels(term.view), spread),
            "level" if effects == "blups" else "other_term": Coded(Labels(other.view), spread),
            "blup" if effects == "blups" else "cov": np.concatenate(values, axis=-1),
        }
        return fit_table(self._selection, columns, backend, ("factor", named(list(factor), places)))

    def _by_factor(self, part: str) -> dict[str, Floats]:
        return {factor.name: self._arrays[f"{part}{f}"] for f, factor in enumerate(self._about.factors)}

    def _residuals(self, *, fitted: bool) -> Floats:
        result, rows = super()._residuals(fitted=fitted), self._selection.rows()
        columns = iter(rows.clusters)
        found = [
            FactorRows(f, next(columns), np.array([next(columns) for _ in f.effects])) for f in self._about.factors
        ]
        effects, view = self._selection.like_y(rows)
        view[...] = np.moveaxis(self._random_part(found, rows, None), 0, -1)
        return result + effects if fitted else result - effects

    @np.errstate(all="ignore")
    def _random_part(self, found: list[FactorRows], rows: Rows, fits: "Array | None") -> Floats:
        """(n, *batch)."""
        total = np.zeros((rows.n, *rows.batch))
        group = np.zeros(rows.n, np.int64) if rows.groups is None else rows.groups.group_of_row(rows.n)
        for own, blups in zip(found, self.blups.values(), strict=True):
            blups = blups if fits is None else take_fits(blups, self.shape, fits)
            if not blups.size:
                continue
            table, known = blups.reshape(-1, *rows.batch, *blups.shape[-2:]), np.flatnonzero(own.codes >= 0)
            for a, column in enumerate(own.z):
                picked = table[..., a][group[known], ..., own.codes[known]]
                total[known] += picked * column[known].reshape(-1, *[1] * len(rows.batch))
        return total

    @property
    def _title(self) -> str:
        return f"Mixed model by {'REML' if self.reml else 'ML'}"

    def _report(self, most_terms: int | None) -> Report:
        report, design = super()._report(most_terms), self._selection.problem.design
        if design is None or self._about.formula is None:
            return report
        return report._replace(title=report.title.replace(design.formula, self._about.formula, 1))

    @np.errstate(all="ignore")
    def _table(self, names: tuple[str, ...]) -> Table:
        rows = []
        for j, name in enumerate(names):
            estimate, error, *test = inference_cells(self, j)
            rows.append([name, estimate, error, number(self.df[j]), *test])
        notes = []
        for factor in self._about.factors:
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
        notes.append(f"Residual standard deviation: {number(self.sigma)} ({self.nobs:,} rows)")
        notes.append(
            f"Log-likelihood: {number(self.loglik, 7)}, AIC: {number(self.aic, 7)}, BIC: {number(self.bic, 7)}"
        )
        return ["", "Estimate", "Std. Error", "df", "t value", "Pr(>|t|)", ""], rows, notes
