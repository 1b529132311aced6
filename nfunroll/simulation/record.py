"""What a simulation returns."""

from dataclasses import dataclass, field

import numpy as np

from nfunroll._support.types import Metrics
from nfunroll.scene.geometry import Band
from nfunroll.scene.scatterers import Scatterer
from nfunroll.scene.targets import Focus
from nfunroll.simulation.filters import Filter
from nfunroll.simulation.image import Image


@dataclass(eq=False)
class Simulation:
    """The outcome of `simulate`. In a look, 0 dB is a scatterer of 0 dB at the look's point.

    Attributes:
        ranges_m: (R,).
        profiles_db: (looks, R), from the first period or pulse alone.
        speeds_mps: (S,).
        range_speed_db: (looks, S, R), from all the periods.
        image: `angles_deg`, `ranges_m`, and `levels_db` over the brightest, as (ranges, angles).
            It is the highest over the scatterers' elevations.
        received: (receivers, samples), the received signal of the first period or pulse.
        filters: one for each look.
        metrics: with the lists `targets`, `detections`, `ghosts` and `looks`.
        image_by_elevation_db: for each of those elevations, the image's levels there.
        thresholds_db: (looks, R), the detection threshold, including the cancelled sidelobes.
    """

    scatterers: list[Scatterer]
    looks: list[Focus]
    band: Band
    waveform: np.ndarray = field(repr=False)
    ranges_m: np.ndarray = field(repr=False)
    profiles_db: np.ndarray = field(repr=False)
    speeds_mps: np.ndarray = field(repr=False)
    range_speed_db: np.ndarray = field(repr=False)
    image: Image = field(repr=False)
    received: np.ndarray = field(repr=False)
    filters: list[Filter] = field(repr=False)
    metrics: Metrics = field(repr=False)
    image_by_elevation_db: dict[float, np.ndarray] = field(default_factory=dict, repr=False)
    thresholds_db: np.ndarray | None = field(default=None, repr=False)
