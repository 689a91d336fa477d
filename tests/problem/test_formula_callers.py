"""The caller's own functions and series in a formula."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import manyfit as mf
from truth import close, direct_fit

pytestmark = pytest.mark.portable

N = 48
_rng = np.random.default_rng(12)
x, y, z = _rng.uniform(0.5, 5, (3, N))
flag, other = _rng.random((2, N)) < 0.5
x[[1, 20]] = np.nan
DATA = pd.DataFrame({"y": y, "x": x, "z": z, "flag": flag, "other": other, "g": np.arange(N) % 3})
DATA["text"] = pd.Series(list("pq") * (N // 2)).mask(np.isnan(x))
INDEXES = {
    "numbered": pd.RangeIndex(N),
    "shuffled": pd.Index(_rng.permutation(N)),
    "filtered": pd.Index(2 * np.arange(N)),
    "dates": pd.date_range("2020-01-01", periods=N)[::-1],
    "two levels": pd.MultiIndex.from_product([list("ba"), range(N // 2)]),
}
shift = 2


def require_column(fit, expected):
    """That the fit is the one on those values."""
    truth = direct_fit(np.asarray(expected, float), y)
    assert fit.nobs == np.count_nonzero(~np.isnan(np.asarray(expected, float)))
    close(fit.coef, truth.coef)


def test_a_function_of_the_callers_cannot_fill_a_gap_by_accident():
    def step(values):
        return np.where(values > 2, 1.0, 3.0)

    def filled(values):
        return values.fillna(9)

    with pytest.warns(mf.FitWarning, match=r"step\(\) gave values for 2 row"):
        assert mf.ols("y ~ step(x)", DATA).nobs == N - 2
    assert mf.ols("y ~ filled(x)", DATA).nobs == N


def test_a_series_is_aligned_or_refused():
    data = DATA.set_axis(np.random.default_rng(1).permutation(N))
    truth = direct_fit(z * other, y).coef
    mine, backwards = data.other * 1.0, data.other[::-1] * 1.0  # noqa: F841
    table = pd.Series([0.0, 1.0], [False, True])  # noqa: F841
    for code in ("z * mine", "z * mine.to_numpy()", "z.sort_values() * other", "z * other.map(table)"):
        close(mf.ols(f"y ~ I({code})", data).coef, truth)
    close(mf.ols("y ~ z.sort_values()", data).coef, direct_fit(z, y).coef)
    for code in ("z * backwards", "np.multiply(z, backwards)", "ifelse(z > 0, backwards, 0)"):
        with pytest.raises(ValueError, match="different index"):
            mf.ols(f"y ~ I({code})", data)


@pytest.mark.parametrize("labels", INDEXES)
def test_pandas_aligns_a_series_by_the_frames_labels(labels):
    data = DATA.set_axis(INDEXES[labels])
    mine = data.z.iloc[::-1]
    longer = pd.concat([mine, pd.Series(7.0, INDEXES[labels][:1].map(_another_label))])  # noqa: F841
    groups = data.g.iloc[::-1]  # noqa: F841
    for code, expected in {
        "x * mine.reindex(x.index)": x * z,
        "x * longer.loc[x.index]": x * z,
        "x.fillna(longer)": np.where(np.isnan(x), z, x),
        "z.groupby([groups, flag]).transform('mean')": DATA.groupby(["g", "flag"]).z.transform("mean"),
        "pd.concat([x, mine], axis=1, sort=False).prod(axis=1)": x * z,
        "log(x) * (factor(g) == 1) + ifelse(flag, 1, 2) * lag(data.z)": np.log(x) * (DATA.g == 1)
        + (2 - flag) * DATA.z.shift(),
    }.items():
        require_column(mf.ols(f"y ~ I({code})", data), expected)


def test_a_result_that_may_be_sorted_or_numbered_afresh_is_refused():
    def times(values):
        return values * DATA.z

    with pytest.raises(ValueError, match="different index"):
        mf.ols("y ~ times(x)", DATA.sort_values("y"))


def _another_label(label):
    if isinstance(label, tuple):
        return "c", 0
    return label + (pd.Timedelta(days=999) if isinstance(label, pd.Timestamp) else 999)


@pytest.mark.parametrize("index", [*INDEXES.values(), pd.Index(np.arange(N) % 5)], ids=[*INDEXES, "repeated"])
def test_a_function_may_reach_a_series_in_any_way(index):
    data = DATA.set_axis(index)
    table, holder = {"z": data.z}, SimpleNamespace(z=data.z)
    unrelated = pd.Series({"one": 1.0})

    class Scaler:
        def __init__(self):
            self.by = data.z

        def __call__(self, values):
            return values * self.by

    class Settings:
        by = data.z

        def times(self, values):
            return values * self.weights

        @property
        def weights(self):
            return self.by

    for times in (  # noqa: B007
        lambda v: v * data.z,
        lambda v, by=data.z: v * by,
        lambda v: v * table["z"],
        lambda v: v * holder.z,
        partial(lambda by, v: v * by, data.z),
        Scaler(),
        Scaler().__call__,
        Settings().times,
        lambda v: v * Settings.by,
        lambda v: pd.Series(v.to_numpy() * z * unrelated["one"]),
        lambda v: pd.Series(v.to_numpy() * z),
    ):
        require_column(mf.ols("y ~ times(x)", data), x * z)
        require_column(mf.ols("y ~ x.pipe(times)", data), x * z)


@pytest.mark.parametrize("labels", INDEXES)
def test_rows_stay_in_the_order_that_code_gives_them(labels):
    data = DATA.set_axis(INDEXES[labels])
    for code, expected in {
        "z[::-1].cumsum()[::-1]": np.cumsum(z[::-1])[::-1],
        "np.log(2 * z[::-1]).cumsum()": np.cumsum(np.log(2 * z[::-1]))[::-1],
        "z.sort_values().cumsum() * x": DATA.z.sort_values().cumsum().sort_index() * x,
        "np.round(x[::-1])": np.round(x),
        "z.groupby(g).rolling(2).sum()": z + DATA.z.shift(3),
        "z.groupby(g).rolling(2).sum().reset_index(0, drop=True)": z + DATA.z.shift(3),
    }.items():
        require_column(mf.ols(f"y ~ I({code})", data), expected)
        require_column(mf.ols(f"y ~ I(({code}) + 0 * data.z)", data), expected)


def test_a_table_is_looked_up_for_any_new_rows():
    table = pd.Series([7.0, 3.0, 1.0])
    fit = mf.ols("y ~ I(table[g])", DATA)
    require_column(fit, table.to_numpy()[DATA.g])
    for rows in ([1, 0], [2, 1, 0], [1, 2, 0], [2], [1, 1]):
        close(fit.predict(DATA.iloc[rows]), fit.fitted[rows])


def test_a_table_keeps_its_labels_where_the_frame_has_none():
    table, coefficients = pd.Series([7.0, 3.0, 1.0], [2, 0, 1]), pd.Series({"a": 1.0, "b": 2.0, "c": 0.5})  # noqa: F841
    for code in ("g.map(table)", "table[g]", "np.column_stack([g, z, z]) @ coefficients"):
        fit = mf.ols(f"y ~ I({code})", DATA)
        for new in (DATA[:3], pa.table(DATA[:3])):
            close(fit.predict(new), fit.fitted[:3])
    backwards = DATA.z.set_axis(DATA.index[::-1])  # noqa: F841
    require_column(mf.ols("y ~ I(x * backwards)", pa.table(DATA)), x * z)


def test_grouped_results_under_repeated_labels():
    panel = DATA.assign(g=np.repeat([2, 0, 1], N // 3)).set_axis(np.tile(np.arange(N // 3), 3))
    spread = DATA.z.describe()
    expected = (z + panel.groupby("g").z.shift().to_numpy()) / spread["std"]
    require_column(mf.ols("y ~ I(z.groupby(g).rolling(2).sum() / spread['std'])", panel), expected)
    with pytest.raises(ValueError, match="labels repeat"):
        mf.ols("y ~ I(z.groupby(g).rolling(2).sum() / panel.z)", panel)
    with pytest.raises(ValueError, match="numbered from 0"):
        mf.ols("y ~ z.groupby(level=0).transform('mean')", panel)


def test_booleans_count_within_a_function():
    for function, expected in [  # noqa: B007
        (lambda a, b: -a * z, -z * flag),
        (lambda a, b: (a != a.shift()).cumsum(), np.cumsum(np.r_[True, flag[1:] != flag[:-1]])),
        (lambda a, b: a + b, 1 * flag + other),
        (lambda a, b: ~a - (a & b), 1 * ~flag - (flag & other)),
        (lambda a, b: np.where(a | b, 1, z), np.where(flag | other, 1, z)),
    ]:
        require_column(mf.ols("y ~ function(flag, other)", DATA), expected)


def test_a_name_alone_does_not_let_a_function_fill_gaps():
    def transform(values):
        return values > 2

    for function in (transform, lambda v: v > shift, lambda v: v > np.cumsum([1, 1])[-1]):  # noqa: B007
        require_column(mf.ols("y ~ function(x)", DATA), np.where(np.isnan(x), np.nan, x > 2))
    require_column(mf.ols("y ~ x.map(lambda v: 1 if v > shift else 0)", DATA), np.where(np.isnan(x), np.nan, x > 2))

    def previous(values):
        return values.shift(shift)

    require_column(mf.ols("y ~ previous(x)", DATA), DATA.x.shift(2))


def test_a_label_for_the_gaps_is_kept_or_reported():
    def tested(values):
        return values.where(values == values, "unknown")

    assert mf.ols("y ~ tested(text)", DATA).nobs == N
    with pytest.warns(mf.FitWarning, match="code gave values for 2 row"):
        assert mf.ols("y ~ text.map(lambda v: {'p': 'a', 'q': 'b'}.get(v, 'unknown'))", DATA).nobs == N - 2


def test_a_function_may_drop_an_infinity():
    data = DATA.assign(z=DATA.z.mask(DATA.index == 0, np.inf))
    with pytest.warns(mf.FitWarning, match="is NaN in 1 row"):
        require_column(mf.ols("y ~ z.map(lambda v: v if v < 100 else np.nan)", data), np.r_[np.nan, z[1:]])
