from collections.abc import Callable
from typing import Any, TypeAlias

from manyfit._base.types import Array, Floats, Integers, Shape
from manyfit._estimators.tuning import Tuning
from manyfit._native.rows import Groups, Rows
from manyfit._solve.solution import Estimates, FittedModel, Model, Parts

_Progress: TypeAlias = Callable[[float], None] | None
_Start: TypeAlias = tuple[bool, Floats, Array]
_Keys: TypeAlias = tuple[Any, Array | None]
_Outcome: TypeAlias = tuple[tuple[Array, ...], tuple[int, int] | None]

def default_threads() -> int: ...
def set_default_threads(count: int, /) -> None: ...

# accumulate.cpp
def triangles(rows: Rows, shape: Shape, threads: int, progress: None, /) -> tuple[Array, ...]: ...
def combine(
    held: tuple[Array, ...], slots: Integers, chunk: tuple[Array, ...], drift: Floats | None, threads: int, /
) -> None: ...
def commit(
    tables: tuple[Array, ...], slots: Integers, parts: tuple[Array, ...], owner: object, state: object, /
) -> None: ...

# arrow.cpp
def import_column(source: Any, /) -> tuple[object, bool]: ...

# clustered.cpp
def mixed_models(
    rows: Rows,
    start: _Start,
    factors: list[tuple[int, tuple[int, ...]]],
    reml: bool,
    threads: int,
    progress: _Progress,
    /,
) -> dict[str, Array]: ...
def estimating_equations(
    rows: Rows,
    start: _Start,
    correlation: int,
    errors: int,
    clusters: int,
    longest: int,
    given: Floats | None,
    threads: int,
    progress: _Progress,
    /,
) -> dict[str, Array]: ...

# grouping.cpp
def number_objects(objects: Array, /) -> tuple[Array, list[Any]]: ...
def run_starts(keys: list[_Keys], threads: int, /) -> Integers | None: ...
def encode(keys: _Keys, rows: Integers | None, threads: int, /) -> tuple[Array, Integers]: ...
def partition(codes: Array, groups: int, threads: int, /) -> tuple[Integers, Integers]: ...

# layouts.cpp
def window_bounds(
    series: Groups, times: Array | None, n: int, ticks: int, real: float, threads: int, /
) -> tuple[Integers, Integers, int]: ...
def fingerprint(rows: Rows, threads: int, /) -> int: ...
def decayed_errors(rows: Rows, estimates: Estimates, model: Model, threads: int, /) -> tuple[Floats, ...]: ...
def scan(
    rows: Rows,
    model: Model,
    gap_value: float,
    least_t: float | None,
    threads: int,
    progress: _Progress,
    /,
) -> tuple[tuple[Array, ...], Integers, int, list[int]]: ...

# least_squares.cpp
def least_squares(
    rows: Rows, model: Model, shape: Shape, threads: int, progress: _Progress, /
) -> tuple[tuple[Array, ...], int]: ...
def solve_triangles(triangles: tuple[Array, ...], model: Model, threads: int, /) -> tuple[tuple[Array, ...], int]: ...
def shares_design(rows: Rows, model: Model, /) -> bool: ...
def solution_details(
    parts: list[str], estimates: Estimates, model: Model, columns: list[int] | None, threads: int, /
) -> Parts: ...

# linalg.cpp
def qr(a: Floats, pivoting: bool, q_columns: int, r_rows: int, threads: int, /) -> _Outcome: ...
def cholesky(a: Floats, threads: int, /) -> _Outcome: ...
def svd(a: Floats, threads: int, /) -> _Outcome: ...
def pinv(a: Floats, cutoff: float, threads: int, /) -> _Outcome: ...
def lstsq(a: Floats, b: Floats, cutoff: float, threads: int, /) -> _Outcome: ...
def whiten(covariance: Floats, data: Floats, threads: int, /) -> _Outcome: ...
def sherman_morrison(inverse: Floats, u: Floats, v: Floats, threads: int, /) -> _Outcome: ...

# penalized.cpp
def spectral_fits(
    rows: Rows, tuning: Tuning, basis: Floats | None, free: int, components: int, threads: int, progress: _Progress, /
) -> dict[str, Array]: ...
def sparse_fits(
    rows: Rows,
    tuning: Tuning,
    l1_ratio: float,
    power: float,
    own_grid: bool,
    folds: int,
    threads: int,
    progress: _Progress,
    /,
) -> dict[str, Array]: ...
def least_angles(rows: Rows, intercept: bool, threads: int, progress: _Progress, /) -> tuple[Floats, Floats, int]: ...
def select_subsets(
    rows: Rows,
    model: Model,
    criterion: int,
    search: int,
    max_size: int,
    kept: list[int],
    candidates: list[list[int]],
    threads: int,
    progress: _Progress,
    /,
) -> dict[str, Array]: ...
def posterior(
    rows: Rows, intercept: bool, prior: Floats, sigma: float, threads: int, progress: _Progress, /
) -> dict[str, Array]: ...

# second_pass.cpp
def residuals(rows: Rows, model: FittedModel, fitted: bool, out: Floats, threads: int, /) -> None: ...
def predict(
    rows: Rows,
    model: FittedModel,
    null: Floats | None,
    slack: Floats | None,
    tolerance: list[float],
    meat: Floats | None,
    mean: Floats,
    spread: Floats | None,
    threads: int,
    /,
) -> None: ...
def influence(
    rows: Rows,
    model: FittedModel,
    rank: Array,
    df: Array,
    coef: Floats | None,
    unit_se: Floats | None,
    outputs: list[Floats | None],
    threads: int,
    /,
) -> Floats: ...
def sandwich(
    rows: Rows,
    model: FittedModel,
    kind: int,
    df: Array,
    classical_se: Floats,
    labels: tuple[Array, ...],
    lags: int,
    threads: int,
    /,
) -> tuple[Floats, Floats, Floats]: ...

# special.cpp
def tail_areas(
    statistic: Array, divisor: Array | None, df_num: Array | None, df_den: Array, log10: bool, threads: int, /
) -> Floats: ...
