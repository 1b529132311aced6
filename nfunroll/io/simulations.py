"""A simulation on disk."""

import os

import numpy as np

from nfunroll._support.files import (
    FILTER,
    MARKER,
    METRICS,
    SIMULATION,
    WAVEFORM,
    expanded,
    require_same_kind,
    staging,
    write_metrics,
)
from nfunroll.simulation.record import Simulation

VERSION, FILTER_VERSION = 3, 1


def save_simulation(
    simulation: Simulation, folder: str | os.PathLike[str], overwrite: bool = False
) -> None:
    """Write simulation.npz and metrics.json, and the waveform with its filters beside it.

    Args:
        simulation: the result of `simulate`.
        folder: the output folder, which is created if necessary. docs/simulation.md lists what its
            files hold.
        overwrite: replace an earlier simulation there.

    Raises:
        InputError: if the folder holds those files already, or cannot be written.

    Examples:
        >>> import tempfile
        >>> import nfunroll as nf
        >>> result = nf.solve(nf.load_problem("focus", {"band.samples": 16}), iterations=2)
        >>> seen = nf.simulate(result, [nf.Scatterer(22, 0.045)], periods=2)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     save_simulation(seen, folder)
        ...     sorted(os.listdir(folder))
        ['filter.npz', 'metrics.json', 'simulation.npz', 'waveform.npy']
    """
    image, filters = simulation.image, simulation.filters
    arrays = {
        MARKER: VERSION,
        "ranges_m": simulation.ranges_m,
        "profiles_db": simulation.profiles_db,
        "speeds_mps": simulation.speeds_mps,
        "range_speed_db": simulation.range_speed_db,
        "image_angles_deg": image.angles_deg,
        "image_ranges_m": image.ranges_m,
        "image_db": image.levels_db,
        "image_elevations_deg": list(simulation.image_by_elevation_db),
        "image_by_elevation_db": list(simulation.image_by_elevation_db.values()),
    }
    if simulation.thresholds_db is not None:
        arrays["thresholds_db"] = simulation.thresholds_db
    of_filters = {
        MARKER: FILTER_VERSION,
        "taps": np.array([one.taps for one in filters]),
        "first": filters[0].first,
        "loss_db": [one.loss_db for one in filters],
    }
    require_same_kind(expanded(folder), "simulate")
    with staging(expanded(folder), overwrite, last=METRICS) as stage:
        np.savez(stage / SIMULATION, **arrays)  # type: ignore[arg-type]
        np.savez(stage / FILTER, **of_filters)  # type: ignore[arg-type]
        np.save(stage / WAVEFORM, simulation.waveform)
        write_metrics(simulation.metrics, stage / METRICS)
