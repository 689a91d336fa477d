"""The records of t tests, F tests, analyses of variance and comparisons of models."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from manyfit._base.types import Array, Floats, positive_or_nan
from manyfit._inference.combinations import Combinations
from manyfit._inference.linear_tests import FTests, TTests, limits
from manyfit._output.report import Style, number
from manyfit._output.summary import term_list, test_headings
from manyfit._output.tables import Column
from manyfit._problem.index import Index
from manyfit._problem.terms import Term
from manyfit._results.fields import FIT, TERM, common, derived, stored
from manyfit._results.labelled import TermAxis
from manyfit._results.record import Record
from manyfit._results.t_tests import WithTTests
from manyfit._solve.estimate import Estimate

_Shown = tuple[dict[str, Column], dict[str, Style]]
_F_STYLES = {"f": Style("F value"), "p": Style("Pr(>F)", is_p=True)}


class Contrast(WithTTests, Record):
    """Fields have shape ``S`` for one combination, and else ``S + (q,)``."""

    estimate = stored(FIT, TERM, doc="The combination's value; NaN where it is not estimable.")
    se = stored(FIT, TERM, doc="Its standard error.")
    estimable = stored(FIT, TERM, dtype=bool, doc="Whether the rows determine it.")
    _gap = stored(FIT, TERM)
    _df = stored(FIT, TERM)
    _level: float
    _axis: TermAxis | None

    _TIDY = (TERM, "estimate", "se", "t", "p", "lower", "upper", "estimable")

    @derived(FIT, TERM)
    def lower(self) -> Floats:
        """Its lower confidence limit."""
        return self._bounds[..., 0]

    @derived(FIT, TERM)
    def upper(self) -> Floats:
        """Its upper confidence limit."""
        return self._bounds[..., 1]

    @derived(FIT, TERM, "side")
    def _bounds(self) -> Floats:
        return limits(self.estimate, self.se, self._df, self._level, self._threads)

    @classmethod
    def _of(
        cls,
        index: Index,
        given: Combinations,
        values: Floats,
        tests: TTests,
        level: float,
        threads: int,
        notes: list[str],
    ) -> Self:
        fields = {
            "estimate": values,
            "se": tests.se,
            "estimable": ~np.isnan(values),
            "_gap": tests.gap,
            "_df": tests.df,
        }
        title, axis = "Contrasts", TermAxis("contrast", given.labels or len(given.matrix))
        if given.is_single:
            fields = {name: array[..., 0] for name, array in fields.items()}
            title = "Contrast" if given.labels is None else f"Contrast {given.labels[0]}"
        values_tested = given.value[:1] if np.all(given.value == given.value[:1]) else given.value
        null = f"Null hypothesis: estimate={term_list([number(value + 0.0, 6) for value in values_tested])}"
        return cls(
            index,
            **fields,
            _level=level,
            _axis=None if given.is_single else axis,
            _threads=threads,
            _title=title,
            _notes=(null + (", in turn" if len(values_tested) > 1 else ""), *notes),
        )

    @property
    def _term_axis(self) -> TermAxis | None:
        return self._axis

    @property
    def _tests(self) -> TTests:
        return TTests(self._gap, self.se, self._df)

    def _limits(self, level: float) -> Floats:
        raise ValueError("a contrast's table has its limits already; choose their level in contrast(..., level=)")

    def _shown(self) -> _Shown:
        statistic, tail = test_headings(self._df)
        styles = {
            "estimate": Style("Estimate", 6),
            "se": Style("Std. Error"),
            "_df": Style("df"),
            "lower": Style(f"{50 * (1 - self._level):g}%"),
            "upper": Style(f"{50 * (1 + self._level):g}%"),
            "t": Style(statistic),
            "p": Style(tail, is_p=True, logs="log10p"),
        }
        names = ("_df", "log10p", *styles)  # the first may have length 1 for all the combinations
        return {name: self._column(name) for name in names} | self._term_column(), styles


class FTest(Record):
    """Fields have shape ``S``."""

    f = stored(FIT, doc="The F statistic; NaN where the hypothesis is not estimable.")
    df_num = stored(FIT, dtype=int, doc="The number of independent restrictions.")
    df_den = stored(FIT, doc="The denominator's degrees of freedom; infinite for a chi-squared test.")
    p = stored(FIT, doc="The p-value.")

    _TIDY = ("f", "df_num", "df_den", "p")
    _title = "F test"

    @classmethod
    def _of(cls, index: Index, given: Combinations, tests: FTests, notes: list[str]) -> Self:
        if given.labels is not None:
            equations = [
                label if "=" in label.rpartition(")")[2] else f"{label} = {number(value + 0.0, 6)}"
                for label, value in zip(given.labels, given.value, strict=True)
            ]
            notes = [f"Null hypothesis: {term_list(equations)}", *notes]
        return cls(index, **tests._asdict(), _notes=tuple(notes))

    @property
    def _term_axis(self) -> None:
        return None

    def _shown(self) -> _Shown:
        return self._tidy_columns(), {"df_num": Style("Df"), "df_den": Style("Den. Df")} | _F_STYLES


class Anova(Record):
    """Fields have shape ``S + (terms,)``."""

    terms = common([str], doc="The names of the terms.")
    df = stored(FIT, TERM, dtype=int, doc="The rank that the term adds; 0 if it is aliased.")
    ss = stored(FIT, TERM, doc="The fall in the residual sum of squares that it brings.")
    f = stored(FIT, TERM, doc="The F statistic, or Wald's over ``df`` if the errors are not classical.")
    p = stored(FIT, TERM, doc="The p-value.")
    _df_den = stored(FIT, TERM)  # it may have length 1 for all the terms
    _df_resid = stored(FIT, dtype=int)
    _residual_norm = stored(FIT)

    _TIDY: ClassVar[tuple[str, ...]] = (TERM, "df", "ss", "f", "p")

    @derived(FIT, TERM)
    def df_den(self) -> Floats:
        """The denominator's degrees of freedom; infinite for a chi-squared test."""
        return np.broadcast_to(self._df_den, self.f.shape)

    @classmethod
    def _of(
        cls,
        index: Index,
        kind: int,
        terms: Sequence[Term],
        ss: Floats,
        tests: FTests,
        estimate: Estimate,
        notes: list[str],
    ) -> Self:
        return cls(
            index,
            terms=tuple(term.name for term in terms),
            df=tests.df_num,
            ss=ss,
            f=tests.f,
            p=tests.p,
            _df_den=tests.df_den,
            _df_resid=estimate.df_resid,
            _residual_norm=estimate.residual_norm,
            _title=f"Analysis of variance, type {kind}",
            _notes=tuple(notes),
        )

    @property
    def _term_axis(self) -> TermAxis:
        return TermAxis("term", self.terms)

    @np.errstate(all="ignore")
    def _shown(self) -> _Shown:
        if np.isnan(self._residual_norm).all():  # there are no sums of squares
            columns = self._tidy_columns()
            del columns["ss"]
            return columns, {"df": Style("Df")} | _F_STYLES
        df = np.concatenate([self.df, np.asarray(self._df_resid)[..., None]], axis=-1)
        ss = np.concatenate([self.ss, np.square(self._residual_norm)[..., None]], axis=-1)
        arrays = {"df": df, "ss": ss, "mean_square": ss / positive_or_nan(df)}
        arrays |= {name: _with_blank(getattr(self, name), len(self.terms)) for name in _F_STYLES}
        columns = {name: Column(array, (TERM,)) for name, array in arrays.items()}
        styles = {"df": Style("Df"), "ss": Style("Sum Sq", 5), "mean_square": Style("Mean Sq", 5)} | _F_STYLES
        return {"term": Column.of_names((*self.terms, "Residuals"), TERM)} | columns, styles


class MixedAnova(Anova):
    """Each term has its own ``df_den``, which is a column of the table too."""

    _TIDY = (TERM, "df", "df_den", "ss", "f", "p")

    def _shown(self) -> _Shown:
        return self._tidy_columns(), {
            "ss": Style("Sum Sq", 5),
            "df": Style("Df"),
            "df_den": Style("Den. Df"),
        } | _F_STYLES


class Comparison(Record):
    """Fields have shape ``S + (steps,)``, for the step from each model to the next."""

    df = stored(FIT, TERM, dtype=int, doc="The parameters that the step adds.")
    ss = stored(FIT, TERM, doc="The fall in the residual sum of squares.")
    f = stored(FIT, TERM, doc="The F statistic, with the variance of the largest model.")
    p = stored(FIT, TERM, doc="Its p-value.")
    lr = stored(FIT, TERM, doc="Twice the gain in log-likelihood.")
    lr_p = stored(FIT, TERM, doc="Its chi-squared p-value.")
    # By model: the residual degrees of freedom and the rss, or with a mixed model the parameters and the likelihood.
    _size = stored(FIT, "model", dtype=int)
    _fit = stored(FIT, "model")
    _by_likelihood: bool

    _TIDY = (TERM, "df", "ss", "f", "p", "lr", "lr_p")
    _title = "Comparison of models"

    @property
    def _term_axis(self) -> TermAxis:
        return TermAxis("step", self.df.shape[-1])

    def _shown(self) -> _Shown:
        ratio = {"lr": Style("LR"), "lr_p": Style("Pr(>Chisq)", is_p=True)}
        if self._by_likelihood:
            styles = {"_size": Style("npar"), "_fit": Style("logLik", 7), "df": Style("Df")} | ratio
        else:
            styles = {
                "_size": Style("Res. Df"),
                "_fit": Style("RSS", 5),
                "df": Style("Df"),
                "ss": Style("Sum of Sq", 5),
            }
            styles |= ratio | _F_STYLES
        columns = {"model": Column(np.arange(1, self._size.shape[-1] + 1), ("model",))}
        for name in styles:
            values = getattr(self, name)
            columns[name] = Column(_with_blank(values, 0) if name in self._fields else values, ("model",))
        return columns, styles


def _with_blank(values: Array, place: int) -> Array:
    """With an empty cell at that place on the last axis."""
    blank: Any = None
    return np.insert(values.astype(object), place, blank, axis=-1)
