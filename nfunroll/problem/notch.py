"""What a stop band leaves of a zone.

A signal's correlation is the transform of its power spectrum. A gap in that spectrum therefore puts
sidelobes on the first lags, about 1/width of them, which no shape of the rest can remove.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import scipy

from nfunroll._support.tracing import has_values
from nfunroll.operators.spectra import in_bands
from nfunroll.problem.traits import quiet_bands, uses_sidelobes

if TYPE_CHECKING:
    from nfunroll.problem import Problem

_LAST_LAG, _BINS = 48, 256  # that are looked at, which makes the bound no higher
_FELT = 0.1  # of a random code's sidelobe power, from which dimming the foci begins to pay
_PEAKIEST = 2.5  # times a flat spectrum, that a zone which is advised may need
_STIFF = 100  # the weight that keeps the spectrum's sum at 1


def notch_concerns(problem: Problem) -> Iterator[str]:
    """Warn where the stop bands keep the zone above its limit, or make it pay to dim a focus."""
    if not (problem.stop_bands and uses_sidelobes(problem) and has_values(problem.lag_weights)):
        return
    required_db = problem.require.get("sidelobes_db")
    if required_db is None and problem.sidelobes_of != "foci":
        return
    wanted = math.sqrt(_FELT / problem.samples) if required_db is None else 10 ** (required_db / 20)
    weights = problem.lag_weights.double().numpy(force=True)[: _LAST_LAG + 1].copy()
    weights[0] = 0
    if not weights.any() or (lowest := _lowest_level(problem, weights)) <= wanted:
        return
    lags = np.flatnonzero(weights)
    later = (weights * (np.arange(len(weights)) >= lag) for lag in lags[1:])
    fitting = (trial for trial in later if _lowest_level(problem, trial, _PEAKIEST) < wanted / 2)
    zone = next(fitting, None)
    fix = "" if zone is None else f"Start the zone at lag {np.flatnonzero(zone)[0]}, or "
    dims = ", unless the design leaves a focus dark" * (problem.sidelobes_of == "foci")
    yield (
        "The stop bands and the zone conflict: with so wide a gap in the spectrum, the sidelobes "
        f"from lag {lags[0]} on cannot all go below {20 * math.log10(lowest):.1f} dB{dims}. "
        + (f"{fix}narrow the stop bands." if fix else "Narrow the stop bands.")
    )


def _lowest_level(problem: Problem, weights: np.ndarray, peakiest: float = math.inf) -> float:
    """Return the least rms of the weighted sidelobes, over all spectra that keep the gap.

    `peakiest` limits the spectrum's height over a flat one. What a required depth lets into the
    gap is taken off the result.
    """
    bins = _BINS if problem.is_pulse else min(problem.samples, 4 * _BINS)
    is_stopped, lags = in_bands(quiet_bands(problem), bins), np.flatnonzero(weights)
    if is_stopped.all():
        return 0.0
    turns = 2 * np.pi * np.outer(lags, np.fft.fftfreq(bins)[~is_stopped])
    rows = np.vstack([np.cos(turns), np.sin(turns)]) * np.tile(weights[lags], 2)[:, None]
    system = np.vstack([rows, np.full(rows.shape[1], _STIFF)]), np.r_[np.zeros(len(rows)), _STIFF]
    bounds = 0, peakiest / rows.shape[1]
    spectrum = scipy.optimize.lsq_linear(*system, bounds, method="bvls").x
    depth_db = problem.require.get("stop_band_db", problem.require.get("stop_band_peak_db"))
    leak = 0 if depth_db is None else 10 ** (depth_db / 10) * is_stopped.sum() / rows.shape[1]
    return float(np.linalg.norm(rows @ spectrum) / math.sqrt(len(lags)) - leak * weights.max())
