"""Mixed models by dense formulas and by statsmodels. Run it to record the latter, which takes minutes."""

import warnings
from pathlib import Path

import numpy as np

from truth import design_of

RECORD = Path(__file__).parent / "estimators" / "statsmodels.csv"


def dense(X, y, parts, sigma, reml, weights=1):
    """`parts` are (labels, Z, covariance). Gives the log-likelihood, the coefficients, their covariance and V^-1 e."""
    V = sigma**2 * np.eye(len(y)) / weights + sum(np.equal.outer(g, g) * (Z @ cov @ Z.T) for g, Z, cov in parts)
    solved = np.linalg.solve(V, np.c_[X, y])
    information = X.T @ solved[:, :-1]
    coef = np.linalg.solve(information, X.T @ solved[:, -1])
    pull = solved @ np.r_[-coef, 1]
    deviance = np.linalg.slogdet(V)[1] + (y - X @ coef) @ pull + (len(y) - reml * len(coef)) * np.log(2 * np.pi)
    return -(deviance + reml * np.linalg.slogdet(information)[1]) / 2, coef, np.linalg.inv(information), pull


class Satterthwaite:
    """By differences, in other parameters than the core's: the free covariances themselves, and sigma."""

    def __init__(self, X, y, parts, sigma, reml, weights=1):
        free = [(f, *at) for f, (_, _, cov) in enumerate(parts) for at in zip(*np.nonzero(np.tril(cov)), strict=True)]

        def moved(change):
            covariances = [cov.copy() for _, _, cov in parts]
            for (f, a, b), step in zip(free, change, strict=False):
                covariances[f][a, b] = covariances[f][b, a] = parts[f][2][a, b] + step
            changed = [(*part[:2], cov) for part, cov in zip(parts, covariances, strict=True)]
            return dense(X, y, changed, sigma + change[-1], reml, weights)

        steps = 2e-4 * np.eye(len(free) + 1)
        self.vcov = moved(0 * steps[0])[2]
        slopes = np.array([moved(h)[0] - moved(-h)[0] for h in steps])
        self.rates = np.array([moved(h)[2] - moved(-h)[2] for h in steps])
        self.information = np.empty((len(steps),) * 2)
        for i, j in zip(*np.tril_indices(len(steps)), strict=True):
            h, k = steps[i], steps[j]
            second = moved(h + k)[0] + moved(-h - k)[0] - moved(h - k)[0] - moved(k - h)[0]
            self.information[i, j] = self.information[j, i] = -second
        self.possible_gain = slopes @ np.linalg.solve(self.information, slopes)

    def df(self, K):
        """Of the F test of its rows."""
        variances, vectors = np.linalg.eigh(K @ self.vcov @ K.T)
        rows = vectors.T @ K
        rates = np.einsum("mi,pij,mj->pm", rows, self.rates, rows)
        each = 2 * variances**2 / (rates * np.linalg.solve(self.information, rates)).sum(0)
        if len(each) == 1:
            return each[0]
        mean = np.sum(each / (each - 2))
        return 2 * mean / (mean - len(each)) if each.min() > 2 else 2


def term_rows(X, before, own):
    """What least squares tests of some columns after others: each one's slope, given those before it."""
    return np.array([np.linalg.lstsq(X[:, before + own[: j + 1]], X)[0][-1] for j in range(len(own))])


def unbalanced(seed):
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(levels := rng.integers(4, 16)), rng.integers(1, 10, levels))
    q = 1 + seed % 3
    x = rng.normal(size=(len(g), 2)) + rng.normal(size=2)
    effects = rng.normal(size=(levels, q)) @ rng.normal(size=(q, q)) * rng.choice([0, 0.3, 1, 5], q)
    y = x.sum(1) + (design_of(x[:, : q - 1]) * effects[g]).sum(1) + rng.normal(size=len(g))
    return x * rng.choice([1, 1, 1e-3, 1e3], 2), y, g, q


def statsmodels_likelihood(x, y, g, Z, reml):
    """At its estimates, by the dense formula: its own figure is not to be trusted where it fails."""
    from statsmodels.regression.mixed_linear_model import MixedLM

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            theirs = MixedLM(y, design_of(x), g, Z).fit(reml=reml)
            return dense(design_of(x), y, [(g, Z, theirs.cov_re)], np.sqrt(theirs.scale), reml)[0]
        except (np.linalg.LinAlgError, ValueError):
            return -np.inf


if __name__ == "__main__":
    rows = []
    for seed in range(200):
        x, y, g, q = unbalanced(seed)
        rows.append([y.sum(), statsmodels_likelihood(x, y, g, design_of(x[:, : q - 1]), bool(seed % 2))])
    np.savetxt(RECORD, rows, "%.12g", ",", header="by seed: the sum of y, the log-likelihood at statsmodels' estimates")
