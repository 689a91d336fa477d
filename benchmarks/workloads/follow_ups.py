"""What users ask of a batch besides its coefficients, each beside our plain fit of the same data."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

import manyfit as mf

from .case import Case, estimates, job, normal, qr_flops
from .truth import Dense, some


class Batch(NamedTuple):
    fits: int
    n: int
    k: int
    shares_design: bool = False


STACKS = (Batch(1_000_000, 32, 4), Batch(600_000, 45, 5))
RESPONSES = (Batch(200_000, 300, 41, True), Batch(250_000, 240, 27, True))


@lru_cache(1)
def data(shape: Batch, scale: float) -> tuple[np.ndarray, np.ndarray]:
    fits = max(2, shape.fits * scale)
    if shape.shares_design:
        return normal(shape.n, shape.k - 1, seed=1), normal(shape.n, fits)
    return normal(fits, shape.n, shape.k - 1), normal(fits, shape.n)


class Task(NamedTuple):
    call: Callable[[Any], Any]  # of a new fit
    truth: Callable[[Dense], Any]
    values: Callable[[int], int]  # written for each fit, from k
    answer: Callable[[Any], np.ndarray] = np.asarray  # the part of the result to check, by fit
    options: dict[str, Any] | None = None  # of the fit, if that is timed too


def wald_f(fit: Dense) -> float:
    return float(fit.coef[1:3] @ np.linalg.solve(fit.vcov[1:3, 1:3], fit.coef[1:3]) / 2)


def difference_t(fit: Dense) -> float:
    return float((fit.coef[1] - fit.coef[2]) / np.sqrt(fit.vcov[1, 1] + fit.vcov[2, 2] - 2 * fit.vcov[1, 2]))


def upper_limits(fit: Dense) -> np.ndarray:
    from scipy.special import stdtrit

    return fit.coef + stdtrit(fit.df, 0.975) * fit.se


def contrast(fit: Any) -> tuple[np.ndarray, ...]:
    found = fit.contrast("x0 - x1")
    return found.t, found.p, found.lower, found.upper


TASKS = {
    "summary": Task(
        lambda fit: (fit.p, fit.sigma, fit.r2, fit.adj_r2, fit.f_p),
        lambda fit: [*fit.p, fit.r2],
        lambda k: 3 * k + 4,
        lambda result: np.c_[result[0], result[2]],
        {},
    ),
    "tidy": Task(
        lambda fit: fit.tidy(),
        lambda fit: fit.p,
        lambda k: 7 * k,
        lambda table: table["p"].to_numpy().reshape(-1, table["term"].nunique()),
        {},
    ),
    "r2": Task(lambda fit: fit.r2, lambda fit: fit.r2, lambda k: 1),
    "contrast": Task(contrast, difference_t, lambda k: 6, lambda result: result[0]),
    "f_test": Task(lambda fit: fit.f_test("x0, x1").f, wald_f, lambda k: 4),
    "anova": Task(lambda fit: fit.anova(2).f, lambda fit: (fit.coef / fit.se)[1:] ** 2, lambda k: 4 * (k - 1)),
    "vcov": Task(lambda fit: fit.vcov(), lambda fit: fit.vcov, lambda k: k * k),
    "conf_int": Task(lambda fit: fit.conf_int(), upper_limits, lambda k: 2 * k, lambda limits: limits[..., 1]),
    "constrain": Task(
        lambda fit: estimates(fit.constrain("x0 = 0")),
        lambda fit: Dense(fit.design[:, 2:], fit.y).se[1:],
        lambda k: 2 * k,
        lambda result: result[1][:, 2:],
    ),
    "HC1": Task(lambda fit: fit.se, lambda fit: fit.hc_se("HC1"), lambda k: 2 * k, options={"cov": "HC1"}),
    "HAC": Task(lambda fit: fit.se, lambda fit: fit.hac_se(3), lambda k: 2 * k, options={"cov": mf.HAC(3)}),
    "only": Task(lambda fit: fit.se, lambda fit: fit.se, lambda k: 2 * k, options={"only": ("coef", "se")}),
}


def follow_up(task: Task, shape: Batch, scale: float) -> Case:
    X, y = data(shape, scale)
    fits, held = y.size // shape.n, {}
    checked, reads_rows = some(fits), task.options is not None

    def refit() -> None:
        """A fit remembers what it has been asked."""
        held["fit"] = None if reads_rows else mf.ols(X, y)

    def truth() -> list[Any]:
        return [task.truth(Dense(X, y[:, i]) if shape.shares_design else Dense(X[i], y[i])) for i in checked]

    return Case(
        ours=lambda: task.call(held["fit"] if task.options is None else mf.ols(X, y, **task.options)),
        baseline=lambda: estimates(mf.ols(X, y)),
        baseline_name="plain",
        bytes_read=X.nbytes + y.nbytes,
        bytes_written=8 * fits * task.values(shape.k),
        flops=qr_flops(y.size, shape.k) if reads_rows else 0,
        before=refit,
        answer=lambda result: task.answer(result)[checked],
        truth=truth,
    )


ON_STACKS = {"summary": 1.7, "tidy": 2.5} | dict.fromkeys(("contrast", "f_test", "anova", "vcov", "conf_int"), 1)
for name, most in (ON_STACKS | {"constrain": 2, "HC1": 3, "HAC": 3, "only": 0.75}).items():
    job(f"stack-{name}", partial(follow_up, TASKS[name]), STACKS, cost=most)
for name in ("contrast", "f_test", "r2"):
    job(f"responses-{name}", partial(follow_up, TASKS[name]), RESPONSES, cost=0.5)
