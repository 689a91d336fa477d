"""A panel of firms by day: in the order that it usually comes, pooled, and rolling."""

from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

import manyfit as mf

from .case import Case, estimates, job, normal, qr_flops
from .truth import Dense, at, coef_and_se, some


class Size(NamedTuple):
    firms: int
    days: int
    k: int
    window: int


SIZES = (Size(4000, 2000, 4, 252), Size(7300, 1100, 3, 120))


class Rows(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    firm: np.ndarray
    day: np.ndarray

    def take(self, rows: Any) -> "Rows":
        return Rows._make(column[rows] for column in self)

    def fit(self, **options: Any) -> tuple[np.ndarray, np.ndarray]:
        return estimates(mf.ols(self.X, self.y, by=self.firm, **options))

    def history(self, row: int) -> "Rows":
        """The firm's rows up to that one."""
        return self.take(np.flatnonzero(self.firm[: row + 1] == self.firm[row]))


class Panel:
    def __init__(self, size: Size, scale: float) -> None:
        self.size, self.firms = size, max(5, int(size.firms * scale))
        firm, day = np.divmod(np.arange(self.firms * size.days), size.days)
        self.by_firm = Rows(normal(len(firm), size.k - 1), normal(len(firm)), firm, day)

    @cached_property
    def by_date(self) -> Rows:
        return self.by_firm.take(np.arange(len(self.by_firm.y)).reshape(self.firms, -1).T.ravel())

    def case(self, ours: Callable[[], Any], baseline: Callable[[], Any], name: str, fits: int, **others: Any) -> Case:
        rows, k = len(self.by_firm.y), self.size.k
        return Case(ours, baseline, name, 8 * rows * (k + 1), 16 * k * fits, qr_flops(rows, k), **others)


panel_of = lru_cache(1)(Panel)


def in_date_order(absent: float, size: Size, scale: float) -> Case:
    panel = panel_of(size, scale)
    rows, checked = panel.by_date, some(panel.firms)
    rows = rows.take(np.random.default_rng(0).random(len(rows.y)) >= absent)
    return panel.case(
        rows.fit,
        panel.by_firm.fit,
        "sorted by firm",
        panel.firms,
        answer=partial(at, checked),
        truth=lambda: coef_and_se(Dense(*rows.take(rows.firm == firm)[:2]) for firm in checked),
    )


def pooled(size: Size, scale: float) -> Case:
    panel = panel_of(size, scale)
    X, y, firm, day = panel.by_firm

    def truth() -> np.ndarray:
        fit = Dense(X, y)
        return fit.sandwich_se(fit.cluster_meat(firm) + fit.cluster_meat(day) - fit.cluster_meat(np.arange(len(y))))

    def ours() -> np.ndarray:
        return mf.ols(X, y, cov=mf.Cluster(firm, day)).se

    return panel.case(ours, panel.by_firm.fit, "sorted by firm", 1, truth=truth)


def rolling(kind: str, size: Size, scale: float) -> Case:
    panel, span, halflife = panel_of(size, scale), 365, 60
    rows = panel.by_date if kind in ("dates", "365d") else panel.by_firm
    dates = np.datetime64("2010-01-01", "us") + rows.day * np.timedelta64(1, "D")
    window = {
        "365d": mf.Window(f"{span}d", on=dates),
        "halflife": mf.Window(size.window, halflife=halflife),
        "expanding": mf.Window(halflife=halflife),
    }.get(kind, size.window)
    checked = np.flatnonzero(rows.day >= span)
    checked = checked[some(len(checked))]

    def coefficients(row: int) -> np.ndarray:
        length = {"365d": span, "expanding": size.days}.get(kind, size.window)
        X, y, _, day = rows.history(row).take(slice(-length, None))
        root = 0.5 ** ((day[-1] - day) / halflife / 2) if kind in ("halflife", "expanding") else np.ones(len(y))
        return np.linalg.lstsq(np.c_[root, X * root[:, None]], y * root)[0]

    return panel.case(
        partial(rows.fit, window=window),
        panel.by_firm.fit if kind == "sorted" else partial(panel.by_firm.fit, window=size.window),
        "sorted by firm" if kind == "sorted" else "panel-rolling",
        len(rows.y),
        answer=lambda result: result[0][checked],
        truth=lambda: [coefficients(row) for row in checked],
    )


def rolling_beta(size: Size, scale: float) -> Case:
    import polars as pl

    panel = panel_of(size._replace(k=2), scale)
    X, y, firm, _ = panel.by_firm
    frame = pl.DataFrame({"x": X[:, 0], "y": y, "firm": firm})
    beta = pl.rolling_cov("x", "y", window_size=size.window) / pl.col("x").rolling_var(size.window)
    return panel.case(
        lambda: mf.ols("y ~ x", frame, by="firm", window=size.window, only=("coef",)).coef[:, 1],
        lambda: frame.select(beta.over("firm")).to_series().to_numpy(),
        "Polars rolling_cov / rolling_var",
        len(y) // 2,
    )


job("panel-dates", partial(in_date_order, 0), SIZES, cost=3)
job("panel-dates-absent", partial(in_date_order, 0.07), SIZES, cost=3)
job("panel-two-way", pooled, SIZES, cost=15)
job("panel-rolling", partial(rolling, "sorted"), SIZES, cost=15)
for name in ("dates", "365d", "halflife", "expanding"):
    job(f"rolling-{name}", partial(rolling, name), SIZES, cost=1.5)
job("rolling-beta", rolling_beta, SIZES, lead=2)
