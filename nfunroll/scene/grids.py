"""Grids that are derived: from the rule that a YAML gives for each axis, or from the foci."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nfunroll._support import checks as check
from nfunroll.errors import InputError
from nfunroll.scene.geometry import Array, Band, DefaultGrid, Grid, spaced
from nfunroll.scene.targets import Focus


def grid_from_axes(axes: Any, array: Array, band: Band) -> Grid:
    """Lay out a grid whose axes are lists, or rules such as {start, stop, count_per_antenna}."""

    def axis(
        start: float,
        stop: float,
        count: int | None = None,
        count_per_antenna: int | None = None,
        even_in: str = "value",
        endpoint: bool = True,
        relative_to: str | None = None,
    ) -> np.ndarray:
        if count is None and count_per_antenna is not None:
            count = check.whole("count_per_antenna", count_per_antenna) * len(array) // array.rows
        points = spaced(start, stop, check.whole("count", count), even_in, endpoint)
        if relative_to is None:
            return points
        check.choice("relative_to", relative_to, ["fraunhofer"])
        return points * check.positive("this array's Fraunhofer distance", array.fraunhofer_m(band))

    axes = check.keys("problem.grid", axes, ("angles_deg", "ranges_m", "elevations_deg"))
    for name, value in axes.items():
        if isinstance(value, Mapping):
            try:
                axes[name] = check.call("it", axis, value)
            except InputError as error:
                raise InputError(f"problem.grid.{name}: {error}") from None
    return check.call("problem.grid", Grid, axes)


def default_grid(foci: Sequence[Focus], gamma: object) -> DefaultGrid:
    """Lay out a grid around the foci, for the pictures of a problem that was given none."""
    if isinstance(gamma, int | float) and gamma == 0:  # a set of codes has no place to look
        return DefaultGrid([0], [1])
    foci = foci or [Focus(0, 1)]
    widest = min(90, max(50, *(abs(focus.angle_deg) + 10 for focus in foci)))
    ranges = [focus.range_m for focus in foci]
    return DefaultGrid(
        spaced(-widest, widest, 201),
        spaced(min(ranges) / 2, 10 * max(ranges), 12, "inverse"),
        sorted({focus.elevation_deg for focus in foci}),
    )
