"""How large a problem is, in the few numbers that its cost depends on, and which key set each."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll._support.tracing import has_values
from nfunroll.scene.geometry import count_as_given
from nfunroll.scene.nulls import limits_of
from nfunroll.scene.regions import beams_across, cover_count
from nfunroll.scene.scene import Scene
from nfunroll.scene.targets import EXTENTS
from nfunroll.scene.tolerances import ERRORS, Tolerances

_SPARE_NODES = 8  # that even the smallest spot has, beyond one for each beam


class Size(NamedTuple):
    """The extents of one problem. Each default is what a large but ordinary radar has."""

    antennas: float = 256
    samples: float = 1024
    cells: float = 4096
    lags: float = 128  # that have a weight
    foci: float = 4
    delay: float = 4  # in samples, from the origin to the furthest antenna
    doppler: float = 1  # in cycles over the waveform
    spot_nodes: float = 40  # the points that stand for all the spots
    null_points: float = 2000
    null_beams: float = 40  # that span the nulls at the carrier
    arrays: float = 1  # with errors, on each of which it is evaluated


class Sized(NamedTuple):
    size: Size
    causes: dict[str, str]  # for each extent, the key that set it, with its value


def size_of_tensors(
    steering_shape: tuple[int, ...], lag_weights: Tensor, foci: int, settings: Mapping[str, Any]
) -> Sized:
    """Measure what every problem has. It has no delays, spots or meshes of its own."""
    (cells, antennas), samples = steering_shape[-2:], len(lag_weights)
    lags = int(lag_weights.count_nonzero()) if has_values(lag_weights) else 1
    doppler = check.number("doppler", settings.get("doppler", 0), 0)
    errors = check.call("tolerances", Tolerances, settings.get("tolerances") or {})
    arrays = errors.draws if any(getattr(errors, name) for name in ERRORS) else 0
    # A shift beyond half the band has a refusal of its own.
    size = Size(antennas, samples, cells, lags, foci, 0, min(doppler, samples / 2), 0, 0, 0, arrays)
    causes = {
        "antennas": f"steering ({antennas:,} antennas)",
        "samples": f"lag_weights ({samples:,} samples)",
        "cells": f"steering ({cells:,} cells)",
        "lags": f"lag_weights ({lags:,} weighted lags)",
        "foci": f"foci ({foci:,})",
        "doppler": f"doppler ({doppler:.3g} cycles)",
        "arrays": f"tolerances ({arrays:,} arrays to evaluate)",
    }
    return Sized(size, causes)


def size_of_scene(scene: Scene, settings: Mapping[str, Any]) -> Sized:
    """Measure a scene in a few milliseconds, without steering to any of its cells."""
    band, antennas = scene.band, len(scene.array)
    shape, lag_weights = (len(scene.grid), antennas), scene.lag_weights()
    if scene.max_speed_mps is not None:
        settings = {**settings, "doppler": scene.max_speed_mps / band.speed_per_cycle_mps}
    size, causes = size_of_tensors(shape, lag_weights, len(scene.foci), settings)
    causes |= {
        "antennas": count_as_given(scene.array),
        "samples": f"band.samples ({band.samples:,})",
        "cells": count_as_given(scene.grid),
        "lags": f"lags ({size.lags:,} weighted)",
        "foci": f"target.foci ({size.foci:,} foci)",
    }
    if scene.max_speed_mps is not None:
        causes["doppler"] = f"max_speed_mps ({size.doppler:.3g} cycles over band.samples)"
    if scene.is_measured:
        return Sized(size, causes)
    reach_m = float(scene.positions_m.detach().abs().max())
    delay = reach_m / (2 * band.range_per_sample_m)
    array, spread_by = scene.array, "the aperture"
    if array.positions_m is not None or array.spacing_m is not None:
        spread_by = "array.spacing_m" if array.positions_m is None else "array.positions_m"
    boxes = [limits_of(null, scene) for null in scene.nulls]
    null_points = sum(cover_count(scene, box) for box in boxes)
    null_beams = sum(_span(beams_across(scene, box)) for box in boxes)
    causes |= {
        "delay": (
            f"{spread_by} (antennas up to "
            f"{reach_m:.3g} m from the origin, which at this band.bandwidth_hz and "
            f"band.wave_speed_mps is a delay of {delay:.4g} samples)"
        ),
        "spot_nodes": f"the spots' {', '.join(EXTENTS)}",
        "null_points": f"nulls ({null_points:,} points)",
        "null_beams": f"nulls ({null_beams:.3g} beams wide)",
    }
    spots = [beams_across(scene, focus.limits) for focus in scene.foci if scene.has_spots]
    spot_nodes = sum(_span(beams) + _SPARE_NODES for beams in spots)
    meshes = {"spot_nodes": spot_nodes, "null_points": null_points}
    return Sized(size._replace(delay=delay, null_beams=null_beams, **meshes), causes)


def _span(beams: np.ndarray) -> float:
    """Estimate how many beams span a box. Those along its range are mostly among the others."""
    return math.prod(1 + beams[:2]) + beams[2]
