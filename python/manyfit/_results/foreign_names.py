"""What statsmodels, scikit-learn and R call our members, for an error that says what to write."""

from typing import Any

# Their names, by ours. The first word of ours is the member that a result must have for the advice to hold.
_THEIRS = {
    "coef": "params coefficients coefs coef_ fe_params fixef beta estimates",
    "estimate": "effect",
    "se": "bse bse_fe std_errors stderr std_err standard_errors sd",
    "t": "tvalues tvalue tstats t_values statistic",
    "p": "pvalues pvalue p_values p_value pval pvals",
    "r2": "rsquared r_squared",
    "adj_r2": "rsquared_adj adj_r_squared",
    "f": "fvalue f_statistic fstatistic",
    "f_p": "f_pvalue",
    "loglik": "llf logLik",
    "rss": "ssr deviance",
    "tss": "centered_tss",
    "sigma ** 2": "scale mse_resid",
    "rank": "rank_",
    "df_resid": "df_residual",
    "df_den": "df_denom",
    "nobs": "n_obs",
    "cond": "condition_number",
    "fitted": "fittedvalues fitted_values",
    "resid": "residuals resids",
    "names": "exog_names feature_names_in_",
    "alpha": "alpha_",
    "blups": "random_effects ranef",
    "re_cov": "cov_re VarCorr",
    "vcov()": "cov_params",
    "conf_int()": "confint",
    "contrast()": "t_test",
    "f_test()": "wald_test linearHypothesis",
    "anova()": "wald_test_terms",
    "influence()": "get_influence",
    "predict_interval()": "get_prediction",
    "summary()": "summary2",
    "tidy()": "summary_frame to_frame to_pandas",
    "leverage": "hat_matrix_diag hatvalues",
    "cooks": "cooks_distance",
    "standardized": "resid_studentized_internal rstandard",
    "studentized": "resid_studentized_external rstudent",
    "covratio": "cov_ratio",
}
_OURS = {theirs: ours for ours, names in _THEIRS.items() for theirs in names.split()}


def missing_member(result: Any, name: str) -> AttributeError:
    message = f"{type(result).__name__!r} object has no attribute {name!r}"
    ours = _OURS.get(name, "")
    if ours and hasattr(type(result), ours.replace("(", " ").split()[0]):
        return AttributeError(f"{message}; use .{ours}")
    return AttributeError(message, name=name, obj=result)
