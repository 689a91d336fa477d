"""What the manual says that each member is, for one `Dense` fit. A record is a dict of its fields."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import special, stats
from statsmodels.stats.stattools import durbin_watson

from matrix.dense import f_quantile, f_tail, independent_columns, residual, span, t_quantile, t_tail

RANK_DEFICIENT, TOO_FEW_ROWS, NEGATIVE_VARIANCE = 1, 8, 256


def status(d):
    if not d.solved:
        return TOO_FEW_ROWS
    return RANK_DEFICIENT * (d.null_space.size > 0) | NEGATIVE_VARIANCE * int(np.isnan(d.se[d.has_se]).any())


def vcov(d):
    return np.where(np.isnan(np.outer(d.se, d.se)), np.nan, d.V)


def conf_int(d, level):
    return d.coef[:, None] + np.outer(d.se, [-1, 1]) * t_quantile(level, d.df)


def sigma_conf_int(d, level):
    return d.sigma * np.sqrt(d.sigma_df / special.chdtri(d.sigma_df, [(1 - level) / 2, (1 + level) / 2]))


# Goodness of fit


def null_model(d):
    """The column of ones if the design has a constant column, and else no column."""
    return d.unit_ones[:, : int(d.recipe.constant in ("intercept", "column"))]


def tss(d):
    return (residual(d.white_y, null_model(d)) ** 2).sum()


def r2(d):
    return 1 - d.rss / tss(d)


def adj_r2(d):
    return 1 - (1 - r2(d)) * (d.sigma_df + d.rank - null_model(d).shape[1]) / d.sigma_df


def added_test(d, before, added):
    """Of adding whitened columns to others: the fall in rss between the two refits, and its test."""
    small, large = span(before), span(np.hstack([before, added]))
    df = large.shape[1] - small.shape[1]
    if df == 0:
        return {"df": 0, "ss": 0.0, "f": np.nan, "p": np.nan}
    ss = (residual(d.white_y, small) ** 2).sum() - (residual(d.white_y, large) ** 2).sum()
    if d.recipe.robust or d.recipe.decay:  # the hypothesis is that the mean has no part in what is added
        f = d.wald(span(residual(added, small)).T @ d.white_X)[0]
    else:
        f = ss / df / d.scale**2
    return {"df": df, "ss": ss, "f": f, "p": f_tail(f, df, d.df)}


def overall_test(d):
    return {"f": np.nan, "p": np.nan} if d.constraints else added_test(d, null_model(d), d.white_X[:, d.chosen])


def loglik(d):
    if d.recipe.decay:
        return np.nan
    if d.recipe.ar1:
        return np.nan if d.constraints else restricted_loglik(d)
    return np.log(d.whitener.diagonal()).sum() - d.nobs / 2 * (np.log(2 * np.pi * d.rss / d.nobs) + 1)


def restricted_loglik(d):
    kept = d.white_X[:, ~d.aliased]
    log_det = np.log(d.whitener.diagonal()).sum() - np.linalg.slogdet(kept.T @ kept)[1] / 2
    return log_det - d.df_resid / 2 * (np.log(2 * np.pi * d.rss / d.df_resid) + 1)


def information_criterion(d, penalty):
    return penalty * (d.rank + 1 + d.recipe.ar1) - 2 * loglik(d)


def bic(d):
    return information_criterion(d, np.log(d.df_resid if d.recipe.ar1 else d.nobs))


# Collinearity


def inflation(d, centred):
    """1 / (1 - R²) of each kept column on the others; NaN for the rest."""
    ones = d.unit_ones[:, : int(centred)]
    columns = residual(d.white_X * d.chosen, ones)
    kept = independent_columns(columns)
    gram = columns[:, kept].T @ columns[:, kept]
    result = np.full(d.k, np.nan)
    result[kept] = gram.diagonal() * np.linalg.inv(gram).diagonal()
    return result


def cond(d):
    return np.sqrt(1 + np.nansum(inflation(d, centred=d.design.intercept) - 1))


def standardized_coef(d):
    spread = np.linalg.norm(residual(np.c_[d.white_X, d.white_y], d.unit_ones), axis=0)
    return d.coef * spread[:-1] / spread[-1]


# Tests and regions


def contrast(d, equations, level):
    K, value = d.design.equations(equations)
    estimate, estimable = d.estimate(K), d.is_estimable(K)
    se = np.where(estimable, d.standard_error(K), np.nan)
    t, margin = np.where(d.is_fixed(K), np.nan, (estimate - value) / se), se * t_quantile(level, d.df)
    limits = {"lower": estimate - margin, "upper": estimate + margin}
    tails = {"p": t_tail(t, d.df), "log10p": np.log10(t_tail(t, d.df))}
    return {"estimate": estimate, "se": se, "t": t, **tails, **limits, "estimable": estimable}


def f_test(d, equations):
    f, q = d.wald(*d.design.equations(equations))
    return {"f": f, "df_num": q, "df_den": d.df, "p": f_tail(f, q, d.df)}


def holm(p):
    """The largest, over the p-values up to each, of that one times the number that are at least as large."""
    known = p[~np.isnan(p)]
    scaled = known * (known >= known[:, None]).sum(axis=1)
    return np.where(np.isnan(p), np.nan, np.minimum(np.where(known <= p[:, None], scaled, 0).max(axis=1, initial=0), 1))


def stacked(records):
    return {name: np.array([record[name] for record in records]) for name in records[0]}


def anova(d, kind):
    names, columns, tests = list(d.terms), d.white_X * d.chosen, []
    for place, name in enumerate(names):
        not_containing = [other for other in names if not set(name.split(":")) <= set(other.split(":"))]
        before = {1: names[:place], 2: not_containing, 3: names[:place] + names[place + 1 :]}[kind]
        positions = [0] * d.design.intercept + [j for other in before for j in d.terms[other]]
        tests.append(added_test(d, columns[:, positions], columns[:, d.terms[name]]))
    return {"terms": np.array(names), "df_den": np.full(len(names), d.df), **stacked(tests)}


def compare(*models):
    largest, steps = models[-1], []
    for small, large in pairwise(models):
        df, ss, lr = large.rank - small.rank, small.rss - large.rss, 2 * (loglik(large) - loglik(small))
        f = ss / df / largest.scale**2
        p, lr_p = f_tail(f, df, largest.df), special.chdtrc(df, lr)
        steps.append({"df": df, "ss": ss, "f": f, "p": p, "lr": lr, "lr_p": lr_p})
    return stacked(steps)


def refit(d, design):
    """The same rows, with some of the columns."""
    columns = [d.design.names.index(name) for name in design.names]
    return replace(d, design=design, X=d.X[:, columns], chosen=np.ones(len(columns), bool))


def region(d, K, level):
    q = len(K)
    matrix = np.full((q, q), np.nan)
    f, testable = d.wald(K)
    if testable == q and not np.isnan(f):
        matrix = np.linalg.inv(K @ d.V @ K.T) / (q * f_quantile(level, q, d.df))
    return {"center": d.estimate(K), "matrix": matrix}


def planned(d):
    """The design alone: no row is lost for want of a response."""
    return replace(d, y=np.zeros(len(d.y)))


def power(d, coef, sigma, K, alpha):
    """A Poisson mixture of central F tails."""
    gap, q = K @ coef, len(K)
    half = gap @ np.linalg.solve(K @ d.gram_inverse @ K.T, gap) / sigma**2 / 2
    critical, j = f_quantile(1 - alpha, q, d.df_resid), np.arange(200)
    chances = np.exp(j * np.log(half) - half - special.gammaln(j + 1))
    return chances @ f_tail(critical * q / (q + 2 * j), q + 2 * j, d.df_resid) if d.is_estimable(K).all() else np.nan


# By row


def band(d, new, kind, level, weights):
    X = d.design.matrix(new)
    mean = d.predict(new)
    se = np.where(np.isnan(mean), np.nan, d.standard_error(X))
    se_prediction = np.sqrt(se**2 + d.scale**2 / weights)
    margin = {
        "confidence": se * t_quantile(level, d.df),
        "prediction": se_prediction * t_quantile(level, d.df),
        "simultaneous": se * np.sqrt(d.rank * f_quantile(level, d.rank, d.df)),
    }[kind]
    return {"mean": mean, "se": se, "se_prediction": se_prediction, "lower": mean - margin, "upper": mean + margin}


def forecast(d):
    if d.previous is None or not d.previous.solved:
        return np.nan
    return d.previous.estimate(d.X[[d.own_row]])[0] + d.offset[d.own_row]


def hat_matrix(d):
    return np.where(np.outer(d.present, d.present), d.X @ d.gram_inverse @ d.X.T * d.weights, np.nan)


def leave_one_out(d):
    """The coefficients and sigma of a refit without each row in turn; NaN for missing rows."""
    origin, basis = d.parametrisation
    basis = basis @ span((d.white_X @ basis).T)  # the SVD's solution has no part in the null space
    Z, target = d.white_X @ basis, d.white_y - d.white_X @ origin
    others = ~np.eye(d.nobs, dtype=bool)  # a row of weights for each refit
    theta = np.linalg.solve(Z.T @ (others[:, :, None] * Z), ((others * target) @ Z)[:, :, None])[:, :, 0]
    coef, sigma = np.where(d.present[:, None], d.b, np.nan), np.where(d.present, d.sigma, np.nan)
    coef[d.used] = origin + theta @ basis.T
    sigma[d.used] = np.sqrt((others * (target - theta @ Z.T) ** 2).sum(axis=1) / (d.df_resid - 1))
    return coef, sigma


def influence(d):
    loo_b, loo_sigma = leave_one_out(d)
    change, root_weight, leverage = d.b - loo_b, np.sqrt(d.weights), hat_matrix(d).diagonal()
    scaled_resid = root_weight * (d.y - d.fitted) / np.sqrt(1 - leverage)
    studentized = scaled_resid / loo_sigma
    unit_se = np.where(d.has_se & ~d.is_fixed(np.eye(d.k)), np.sqrt(d.gram_inverse.diagonal()), np.nan)
    return {
        "leverage": leverage,
        "loo_resid": d.y - (d.X * loo_b).sum(axis=1),
        "loo_sigma": loo_sigma,
        "standardized": scaled_resid / d.sigma,
        "studentized": studentized,
        "outlier_p": t_tail(studentized, d.df_resid - 1),
        "cooks": ((change @ d.white_X.T) ** 2).sum(axis=1) / (d.rank * d.sigma**2),
        "dffits": studentized * np.sqrt(leverage / (1 - leverage)),
        "covratio": (loo_sigma / d.sigma) ** (2 * d.rank) / (1 - leverage),
        "loo_coef": np.where(d.aliased, np.nan, loo_b),
        "dfbeta": np.where(d.aliased, np.nan, change),
        "dfbetas": change / np.outer(loo_sigma, unit_se),
    }


def press(d):
    loo_resid = d.y - (d.X * leave_one_out(d)[0]).sum(axis=1)
    return (d.weights * loo_resid**2)[d.used].sum()


def residual_tests(d):
    e, ones = d.white_resid, np.ones((d.nobs, 1))
    basis = span(np.c_[ones, (d.X * d.chosen)[d.used]])
    breusch_pagan = d.nobs * (1 - (residual(e**2, basis) ** 2).sum() / (d.nobs * np.var(e**2)))
    normality = stats.jarque_bera(e)
    return {
        "durbin_watson": durbin_watson(e),
        "breusch_pagan": breusch_pagan,
        "breusch_pagan_p": special.chdtrc(basis.shape[1] - 1, breusch_pagan),
        "skew": stats.skew(e),
        "kurtosis": stats.kurtosis(e, fisher=False),
        "jarque_bera": normality.statistic,
        "jarque_bera_p": normality.pvalue,
    }
