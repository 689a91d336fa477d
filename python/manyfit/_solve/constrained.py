"""Least squares under linear constraints, from the unconstrained solution; see cpp/inference/constraint.hpp."""

import numpy as np

from manyfit._base.plain_data import State
from manyfit._base.types import Array, Floats, Integers
from manyfit._native import core
from manyfit._native.structures import Model
from manyfit._solve.estimate import TermColumns
from manyfit._solve.restrictions import Restrictions
from manyfit._solve.solution import Solution

_NULL_DETAILS = {"null", "null_tolerance"}
_CONSTRAINED_DETAILS = {"root", *_NULL_DETAILS}


class ConstrainedSolution(Solution):
    """Its triangles are still those of the unconstrained model. The core constrains each root as it makes it."""

    GIVEN_DETAILS = ("origin", "line")

    def details_of(self, model: Model, wanted: list[str]) -> dict[str, Array]:
        plain = [name for name in wanted if name not in _CONSTRAINED_DETAILS]
        found = super().details_of(model, plain) if plain else {}
        if len(plain) == len(wanted):
            return found
        self.require_squares()
        with_null = not _NULL_DETAILS.isdisjoint(wanted)
        return found | core.root_arrays(
            self.roots, residual_norm=self.residual_norm, with_null=with_null, threads=self.threads
        )

    def state(self) -> State:
        state, own = super().state(), self.details | self.details_of(self.model, ["root", "null"])
        state["parts"] |= {
            "line": [own["origin"], own["line"]],
            "root": [own["root"]],
            "null": [own["null"], own["null_tolerance"]],
        }
        return state

    @property
    def overall_df(self) -> Integers:
        return np.zeros(self.shape, np.int64)

    @np.errstate(all="ignore")
    def r2(self) -> Floats:
        """The fit may be worse than the mean."""
        return np.asarray(1 - (self.residual_norm / self.detail("total_norm")) ** 2)

    @property
    def _has_triangular_root(self) -> bool:
        return False

    def by_term(self, terms: list[TermColumns], scale: Floats, meat: "Floats | None") -> dict[str, Array]:
        raise ValueError("anova needs an unconstrained fit; test the constrained one with f_test or compare")


@np.errstate(all="ignore")
def constrain(solution: Solution, given: Restrictions) -> ConstrainedSolution:
    new, needed, contradicted = solution.fixed.independent(given, "K")
    if count := np.count_nonzero(contradicted):
        which = f" in {count:,} of the fits; select the others first" if solution.shape else "; name it in keep"
        raise ValueError(f"K and value are inconsistent with the selection, which holds a coefficient at 0{which}")
    fixed = solution.fixed.with_constraints(new)
    found = core.constrain(
        solution.roots,
        new.matrix,
        new.value,
        needed=needed,
        pinned=fixed.values(np.eye(solution.k)),
        solution=solution,
        line=solution.detail("line"),
        threads=solution.threads,
    )
    details = {"origin": solution.detail("origin"), "line": found.pop("line")}
    return ConstrainedSolution(
        solution.triangles,
        solution.model,
        solution.threads,
        refined=solution.refined,
        fixed=fixed,
        details=details,
        **found,
    )
