"""The errors of a solution from the plain data of their `state`. docs/format.md describes it."""

from manyfit._base.plain_data import Maybe, State, checked, checked_or_none, conform, require
from manyfit._inference.errors.classical import Classical
from manyfit._inference.errors.decayed import Decayed
from manyfit._inference.errors.known import Known
from manyfit._inference.errors.model import LeastSquaresErrors
from manyfit._inference.errors.sandwich import Sandwich, SandwichKind
from manyfit._native import core
from manyfit._solve.solution import Solution


def rebuild_errors(state: State, solution: Solution) -> LeastSquaresErrors:
    base = Decayed.from_state(state, solution) if "decay" in state["parts"] else Classical(solution)
    errors, shape, k = state["errors"], solution.shape, solution.k
    conform(errors, Maybe({"cov": str, "robust": Maybe(int), "arrays": list}), "the errors")
    if errors is None or errors["cov"] == "classical":
        return base
    se, scale, df, meat = errors["arrays"]
    se = checked(se, (*shape, k), float)
    if errors["robust"] is None:
        require(errors["cov"] == Known.NAME, f"the errors are of the unknown kind {errors['cov']!r}")
        return Known(solution, base, se, checked(scale, shape, float))
    clusters = errors.get("clusters")
    require(clusters is None or clusters.shape[-1:] in ((1,), (2,)), "clusters are of one way or of two")
    counts = {
        "clusters": None if clusters is None else checked(clusters, (*shape, clusters.shape[-1]), float),
        "lags": checked_or_none(errors.get("lags"), shape, float),
    }
    require(all(own is None or (abs(own) < float("inf")).all() for own in counts.values()), "a count is not finite")
    kind = SandwichKind(errors["cov"], core.Sandwich(errors["robust"]))
    return Sandwich(solution, base, kind, se, checked(meat, (*shape, k, k), float), checked(df, shape, float), **counts)
