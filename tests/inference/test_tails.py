"""The t and F tails against 60-digit arithmetic."""

import mpmath
import numpy as np
import pytest
from scipy import special

from manyfit._inference.tails import f_tail, t_quantile, t_tail
from truth import close


def exact_log_tail(t, df):
    """log P(|T| > t), by quadrature of the density over its value at t."""
    with mpmath.workdps(40):
        t, df = mpmath.mpf(t), mpmath.mpf(df)
        power, base = -(df + 1) / 2, df + t * t
        front = mpmath.loggamma(-power) - mpmath.loggamma(df / 2) - mpmath.log(df * mpmath.pi) / 2
        width = base / ((df + 1) * t + mpmath.sqrt(base * df))
        area = mpmath.quad(lambda u: (1 + u * width * (2 * t + u * width) / base) ** power, [0, 1, 10, 100, mpmath.inf])
        return mpmath.log(2 * width * area) + front + power * mpmath.log(base / df)


@pytest.mark.parametrize("df", [1, 2, 3.5, 9, 15, 21, 28, 100, 1e4, 1e6, 1e9])
def test_t_tail_is_within_1e_11(df):
    t = np.array([1e-9, 0.3, 1, 2, 2.7, 2.83, 3.1, 3.4, 6, 37, 1e3, 1e8, 1e200])
    exact = [exact_log_tail(value, df) for value in t]
    close(t_tail(t, df, 1), [float(mpmath.exp(value)) for value in exact], rtol=1e-11, atol=1e-310)
    close(t_tail(-t, df, 1, log10=True), [float(value / mpmath.log(10)) for value in exact], rtol=1e-11, atol=0)


def test_t_tail_on_a_dense_grid(rng):
    df, t = np.floor(10 ** rng.uniform(0, 5, 50_000)), rng.uniform(0.01, 8, 50_000)
    close(t_tail(t, df, 2), 2 * special.stdtr(df, -t), rtol=1e-11, atol=0)


def test_edges():
    t = np.array([0, np.inf, np.nan, 1, 1, 30])
    df = np.array([3, 3, 3, 0, np.nan, np.inf])
    close(t_tail(t, df, 1), [1, 0, np.nan, np.nan, np.nan, 2 * special.ndtr(-30)], rtol=1e-11, atol=0)
    close(t_tail(t[:2], df[:2], 1, log10=True), [0, -np.inf])


def test_f_tail(rng):
    top, bottom = np.floor(10 ** rng.uniform(0, 3, 20_000)), np.floor(10 ** rng.uniform(0, 5, 20_000))
    f = np.exp(rng.normal(size=20_000) * 3 * np.sqrt(1 / top + 1 / bottom))
    close(f_tail(f, top, bottom, 2), special.fdtrc(top, bottom, f), rtol=1e-9, atol=1e-290)
    close(f_tail(f, top, np.inf, 2), special.chdtrc(top, f * top), rtol=1e-8, atol=1e-290)


@pytest.mark.parametrize("df", [1, 2, 7, 28, 333, 2048])
def test_the_tables_for_whole_df_keep_13_digits_of_the_logarithm(rng, df):
    t = 10 ** rng.uniform(-4, 3, 12)
    exact = [float(exact_log_tail(value, df) / mpmath.log(10)) for value in t]
    close(t_tail(t, df, 1, log10=True), exact, rtol=2e-13, atol=0)


def test_every_table_agrees_with_the_beta_function_beside_it():
    df, t = np.arange(1.0, 2051), np.tile(np.geomspace(1e-3, 1e3, 41), (2050, 1))
    close(t_tail(t, df, 2, log10=True), t_tail(t, np.nextafter(df, 0), 2, log10=True), rtol=2e-12, atol=0)


def test_a_tail_has_the_same_bits_whatever_its_neighbours(rng):
    t, df = rng.standard_cauchy(300), rng.choice([0, 1, 5, 5.5, 4000, np.inf], 300)
    for log10 in (False, True):
        alone = [t_tail(*pair, 1, log10=log10) for pair in zip(t, df, strict=True)]
        np.testing.assert_array_equal(t_tail(t, df, 2, log10=log10), alone)


@pytest.mark.parametrize("level", [1e-12, 0.01, 0.5, 0.95, 1 - 1e-12])
def test_t_quantile_has_that_tail(level):
    df = np.array([0.2, 1, 2, 3.7, 28, 1e3, 1e9])
    with mpmath.workdps(200):
        pairs = zip(map(mpmath.mpf, t_quantile(level, df, 1)), map(mpmath.mpf, df), strict=True)
        inside = [mpmath.betainc(0.5, own / 2, 0, t * t / (own + t * t), regularized=True) for t, own in pairs]
        exact = [float(mpmath.log(1 - share)) for share in inside]
    close(exact, np.full(len(df), np.log1p(-level)), rtol=1e-12, atol=0)


def test_t_quantile_at_the_edges():
    found = t_quantile(0.95, np.array([np.inf, 0, -1, np.nan, 1e-3]), 1)
    close(found, [special.ndtri(0.975), np.nan, np.nan, np.nan, np.inf], rtol=1e-13)
