"""The workloads, shared by the asv suite and the side-by-side comparison."""

from . import (
    clustered,
    factorisations,
    follow_ups,
    groups,
    panels,
    penalized,
    scans,
    shared_design,
    stacks,
    trends,
    windows,
)
from .case import WORKLOADS, Case, Workload

__all__ = [
    "WORKLOADS",
    "Case",
    "Workload",
    "clustered",
    "factorisations",
    "follow_ups",
    "groups",
    "panels",
    "penalized",
    "scans",
    "shared_design",
    "stacks",
    "trends",
    "windows",
]
