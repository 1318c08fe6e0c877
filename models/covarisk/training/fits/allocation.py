"""Splitting the budget Γ into m design points of l inner paths."""

from typing import Any, NamedTuple

from covarisk.surfaces.settings import TrainSettings

FEWEST_POINTS = 4
_PAPER_PATHS = 10
_SMALL_DESIGN = 64  # below this many points, they are worth more than paths


class Allocation(NamedTuple):
    points: int  # m
    paths: int  # l

    @property
    def payoffs(self) -> int:
        return self.points * self.paths

    def described(self) -> dict[str, Any]:
        return {"design_points": self.points, "paths_per_point": self.paths}


def allocate(settings: TrainSettings, default: Allocation, most_points: int) -> Allocation:
    """The user's m and l, or whichever follows from Γ. Points beyond `most_points` go into paths instead."""
    budget, points, paths = settings.inner_paths, settings.design_points, settings.paths_per_point
    if budget is None:
        return Allocation(points or default.points, paths or default.paths)
    if points is None and paths:
        points = budget // paths
    elif points is None:
        points = min(max(budget // _PAPER_PATHS, min(budget, _SMALL_DESIGN)), most_points)
    points = max(points, FEWEST_POINTS)
    return Allocation(points, paths or max(budget // points, 1))
