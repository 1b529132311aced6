"""The zone of weighted lags: which they are, their scale, and what no waveform can give there."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.tracing import has_values
from nfunroll.problem.tensors import as_real, foci_of, is_constant, or_one
from nfunroll.problem.traits import uses_sidelobes
from nfunroll.scene.targets import cyclic

if TYPE_CHECKING:
    from nfunroll.problem import Problem

_WIDEST_MAIN_LOBE = 4  # times 1/bandwidth, to either side
_USUAL_LEVEL_DB = -40
# Doppler shifts in cycles, at which a constant-modulus echo loses 3.9 dB and 6 dB.
SAFE_DOPPLER, _LOSSY_DOPPLER = 0.5, 0.6


def weighted_lags(problem: Problem, weights: Tensor | None = None) -> list[int]:
    """Return the lags whose weight may be other than 0, rising. `weights` replace its own."""
    weights = problem.lag_weights if weights is None else weights
    if not is_constant(weights):
        return list(range(problem.samples))
    return weights.nonzero().flatten().tolist() or [0]


def is_uniform(problem: Problem) -> bool:
    """Tell whether all lags have one weight."""
    weights = problem.lag_weights
    return is_constant(weights) and bool((weights == weights[0]).all())


def signal_count(problem: Problem) -> int:
    """Count the sequences whose sidelobes are weighed: the foci's, or the antennas'."""
    return len(foci_of(problem).gains) if problem.sidelobes_of == "foci" else problem.antennas


def signed_lags(problem: Problem, weights: Tensor | None = None) -> tuple[list[int], Tensor]:
    """Return each weighted lag of either sign, once, and its ω²."""
    weights = problem.lag_weights if weights is None else weights
    lags, squares = weighted_lags(problem, weights), as_real(problem, weights).square()
    if problem.is_pulse:
        lags = sorted({*lags, *(-lag for lag in lags)})
    else:
        lags = sorted({*lags, *(-lag % problem.samples for lag in lags)})
        squares = cyclic(squares)
    return lags, squares[torch.tensor(lags).abs().to(squares.device)]


def lags_outside(problem: Problem) -> Tensor:
    """Mark the lags (N,) that have sidelobes and no weight."""
    weights = problem.lag_weights.detach()
    is_outside = (weights if problem.is_pulse else cyclic(weights)) == 0
    is_outside[0] &= signal_count(problem) > 1
    return is_outside


def widest_main_lobe(problem: Problem) -> int:
    """Return the lag at which a signal's main lobe ends at the latest, if its width can vary.

    Where the samples come faster than the band, the main lobe ends at its first minimum, or else
    where the zone begins. Otherwise it is lag 0 alone, and this is 0.
    """
    if problem.oversampling == 1:
        return 0
    first = next((lag for lag in weighted_lags(problem) if lag), problem.samples // 2)
    return min(first, math.ceil(_WIDEST_MAIN_LOBE * problem.oversampling) + 1)


def random_wisl(problem: Problem, weights: Tensor | None = None) -> Tensor:
    """Return W₀, the mean W of random phases, as (1,)."""
    signals, samples = signal_count(problem), problem.samples
    squares = as_real(problem, problem.lag_weights if weights is None else weights).square()
    if problem.is_pulse:
        overlaps = torch.arange(samples, 0, -1, device=squares.device)
        off_zero = squares[1:] @ (2 * signals**2 * overlaps[1:]).to(squares)
    else:
        off_zero = cyclic(squares)[1:].sum() * (signals**2 * samples)
    return or_one(off_zero + squares[0] * (signals * (signals - 1) * samples))


def sidelobe_scale(problem: Problem) -> Tensor:
    """Return the factor on the WISL in the objective, without its 1 − γ."""
    is_paper = problem.scaling == "paper"
    return as_real(problem, 2 * problem.samples) if is_paper else 1 / random_wisl(problem)


def objective_unit(problem: Problem) -> Tensor:
    """Return the size, in this objective's scaling, of 1 in a normalized objective."""
    return sidelobe_scale(problem) * random_wisl(problem)


def zone_concerns(problem: Problem) -> Iterator[str]:
    """Warn of a zone that asks for more than so many samples can give."""
    lags = weighted_lags(problem)
    if not uses_sidelobes(problem) or not has_values(problem.lag_weights):
        return
    signals, samples = signal_count(problem), problem.samples
    seen = {*lags} if problem.is_pulse else {*lags, *(-lag % samples for lag in lags)}
    is_all = len(seen) >= samples - 1
    is_of_pulses = problem.is_pulse and problem.sidelobes_of == "antennas"
    overdetermined = is_of_pulses and 2 * len(lags) > samples + 1
    floor_db, wanted = lowest_peak_db(problem), problem.require.get("sidelobes_db")
    fix = "Shorten the zone, or use more samples."
    if floor_db is not None and (wanted < floor_db if wanted is not None else not is_all):
        yield (
            f"The zone asks more than {samples} samples can give: among {signals} signals, its "
            f"highest sidelobe cannot go below {floor_db:.1f} dB (Welch's bound). {fix}"
        )
    elif overdetermined and not is_all and wanted is None:
        yield (
            f"The zone asks more than {samples} samples can give: each of its {len(lags)} lags "
            f"takes two phases to clear, so it will not be empty. {fix}"
        )


def main_lobe_concerns(problem: Problem) -> Iterator[str]:
    """Warn of a zone that starts inside the main lobe of an oversampled signal.

    Chebyshev's taper gives the narrowest main lobe that a band can have at any level.
    """
    if problem.oversampling == 1 or not uses_sidelobes(problem):
        return
    level_db = problem.require.get("sidelobes_db", _USUAL_LEVEL_DB)
    width = problem.oversampling * max(1, math.acosh(10 ** (-level_db / 20)) / math.pi)
    first = next((lag for lag in weighted_lags(problem) if lag), problem.samples)
    if first < width:
        yield (
            f"The zone starts at lag {first}, inside the main lobe: at this sample rate, the band "
            f"needs {width:.1f} samples to fall to {level_db:g} dB. Start the zone at lag "
            f"{math.ceil(width + problem.oversampling / 2)}."
        )


def doppler_concerns(problem: Problem) -> Iterator[str]:
    """Warn of a Doppler shift that takes most of an echo out of the matched filter."""
    if (cycles := problem.doppler) <= _LOSSY_DOPPLER:
        return
    longest = max(1, int(problem.samples * SAFE_DOPPLER / cycles))
    fate = "vanishes from the matched filter at a shift of one cycle"
    if cycles < 1:
        fate = f"loses {-20 * math.log10(np.sinc(cycles)):.0f} dB in the matched filter"
    yield (
        f"The Doppler shift reaches {cycles:.2f} cycles over the waveform. Whatever the code, an "
        f"echo of constant modulus {fate}, and its sidelobes count against what is left. Use at "
        f"most {longest} samples for this speed, or lower the speed."
    )


def lowest_peak_db(problem: Problem) -> float | None:
    """Return Welch's bound on a zone that starts at lag 0, or None if it could be empty.

    The signals, each delayed and shifted within the zone, are so many vectors. If they outnumber
    the samples that they span, they cannot all be orthogonal.
    """
    weighted = set(weighted_lags(problem))
    samples, signals = problem.samples, signal_count(problem) if 0 in weighted else 1
    if not problem.is_pulse:
        weighted |= {-lag % samples for lag in weighted}
    delays = next(lag for lag in range(1, samples + 1) if lag not in weighted)
    shifts = math.floor(problem.doppler) + 1 if problem.sidelobes_of == "antennas" else 1
    vectors, span = signals * delays * shifts, samples + problem.is_pulse * (delays - 1)
    if vectors <= span:
        return None
    weights = problem.lag_weights.detach()
    lightest = float(weights[weights > 0].min()) if weights.any() else 1.0
    return 10 * math.log10(lightest**2 * (vectors / span - 1) / (vectors - 1))
