"""Plots of fits. Each draws on ``ax``, or on a new figure, and returns it. Drawing needs the ``plot`` extra."""

from manyfit.plot._batches import pvalue_qq, volcano
from manyfit.plot._estimates import coefficients, confidence_ellipse, rolling
from manyfit.plot._lines import added_variable, fitted_line
from manyfit.plot._residuals import diagnostics, leverage, normal_qq, residuals, scale_location
from manyfit.plot._tuning import criterion, path

__all__ = [
    "added_variable",
    "coefficients",
    "confidence_ellipse",
    "criterion",
    "diagnostics",
    "fitted_line",
    "leverage",
    "normal_qq",
    "path",
    "pvalue_qq",
    "residuals",
    "rolling",
    "scale_location",
    "volcano",
]
