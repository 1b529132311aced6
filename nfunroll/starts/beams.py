"""Starts that already put their power where the target wants it."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from nfunroll.operators.arrivals import Arrivals
from nfunroll.operators.motion import delay_filters
from nfunroll.operators.phases import phase, phasor, power
from nfunroll.problem import Problem
from nfunroll.problem.echoes import focus_delays
from nfunroll.problem.tensors import as_real, foci_of, like, target_by_bin
from nfunroll.problem.zone import is_uniform, signed_lags, weighted_lags
from nfunroll.scene.steering import DelaySteering, Steering, at_carrier, is_narrowband
from nfunroll.starts import textbook, zone_chirps
from nfunroll.starts.advance import best_advance
from nfunroll.terms.cache import arrivals_of, cached

_FAINTEST_BEAM = 0.25  # of the target's peak: what is left below it gets no beam of its own
_MOST_BEAMS = 16
_LEAST_SPOT = 0.15  # of a perfect focus, for a target's peak to count as one
_LEAST_GAMMA = 0.4
_SHARED_OVERLAP = 0.15  # of two foci's steering, above which one beam serves them better than two
_TRIED_WEIGHTS = 512
_JITTER_RADIANS = 0.2  # which breaks the symmetries that a descent would keep


def steered(problem: Problem, seed: list[int], in_turn: bool) -> Tensor:
    """Return codes steered to the foci, as (B or 1, M, N).

    With constant modulus, the most power reaches the foci when each has the whole array `in_turn`.
    Else all are lit at once, by random codes.
    """
    rng = np.random.default_rng(seed)
    shape = (len(foci_of(problem).gains), problem.samples)
    if problem.chains and max(problem.chains) + 1 >= shape[0]:
        chirps = zone_chirps.evenly_spaced(*shape, signed_lags(problem)[0])
        jitter = np.exp(1j * _JITTER_RADIANS * rng.standard_normal(shape))
        return shared_out(problem, problem.chains, chirps * jitter)
    if in_turn:
        codes = _in_turn(np.ones(shape[0]), shape[1], rng)
    else:
        codes = np.exp(2j * np.pi * rng.random(shape))
    return sent_to_foci(problem, torch.as_tensor(codes).to(like(problem)))


def interleaved(problem: Problem, rng: np.random.Generator) -> Tensor:
    """Return a start (B or 1, M, N) in which the foci take the array in turn, sample by sample.

    They get one chirp at even shifts, so that they hardly correlate at short lags.
    """
    count, samples = len(foci_of(problem).gains), problem.samples
    rows, foci = max(problem.batch_shape, default=1), np.arange(count)[:, None]
    chip, whose_turn = np.divmod(np.arange(samples), count)
    chips = samples / count  # in each focus's chirp
    shifts = rng.random((rows, 1, 1)) + foci / count  # as a share of that chirp
    chirps = np.exp(1j * np.pi * chips * (chip / chips + shifts) ** 2)
    codes = torch.as_tensor(chirps * (whose_turn == foci)).to(like(problem))
    jitter = _JITTER_RADIANS * rng.standard_normal((rows, problem.antennas, samples))
    return sent_to_foci(problem, codes) * phasor(as_real(problem, jitter))


def shared_out(problem: Problem, chains: list[int], chirps: np.ndarray) -> Tensor:
    """Give each focus its own chains and its own chirp, since a shifter cannot turn in time."""
    count = len(chirps)
    focus_of = np.array(chains) * count // (max(chains) + 1)
    x = like(problem).new_zeros(())
    for focus, alone in enumerate(np.eye(count)[..., None] * chirps):
        beam = sent_to_foci(problem, torch.as_tensor(alone).to(x))
        x = x + beam * as_real(problem, focus_of == focus)[:, None]
    return x


def sent_to_foci(problem: Problem, codes: Tensor, made_for: Tensor | None = None) -> Tensor:
    """Return the unimodular waveforms (B, M, N) that bring each focus its code (…, F, N).

    The codes were `made_for` echoes with those delays, by default 0. Where the foci's delays
    matter, the codes are shifted to suit them.
    """
    advance = None
    if (delays := cached(problem, "delays", partial(_delays_there, problem))) is not None:
        made_for = torch.zeros_like(delays) if made_for is None else made_for.to(delays)
        earlier = best_advance(codes.detach(), delays, made_for)
        advance = delay_filters(-earlier[:, None], problem.samples, problem.samples, codes)
    return _sent_to(arrivals_of(problem, to="aims"), codes, advance)


def _delays_there(problem: Problem) -> Tensor | None:
    return None if (delays := focus_delays(problem)) is None else delays.to(problem.device)


def _sent_to(places: Arrivals, codes: Tensor, advance: Tensor | None = None) -> Tensor:
    spectra = torch.fft.fft(codes).reshape(-1, *codes.shape[-2:])
    spectra = spectra if advance is None else spectra * advance
    return phase(places.back(spectra.expand(max(len(spectra), places.problems), -1, -1)))


def shared_beams(problem: Problem) -> tuple[Tensor, Tensor]:
    """Return each focus's beam, and the phase that puts it in step with that beam's first.

    Both are (B or 1, F). Foci that the array hardly resolves share a beam.
    """
    overlaps = arrivals_of(problem, to="aims").overlaps()
    first = (overlaps.abs() > _SHARED_OVERLAP).int().argmax(-1)
    opens_a_beam = first == torch.arange(first.shape[-1], device=first.device)
    beams = (opens_a_beam.cumsum(-1) - 1).gather(-1, first)
    return beams, phase(overlaps.gather(-1, first[..., None])[..., 0])


def arriving_codes(problem: Problem, x: Tensor) -> Tensor:
    """Return the codes (B, F, N) that waveforms (B, M, N) bring to the foci, at a power of 1."""
    codes = torch.fft.ifft(arrivals_of(problem).spectra(x))
    return codes / power(codes).mean((1, 2), keepdim=True).sqrt().clamp_min(1e-30)


def suits_chirps(problem: Problem) -> bool:
    """Tell whether `aimed` ends about as low as random phases do, or lower.

    It does for a few foci, unless the sidelobes count for more than the pattern, and for a target
    that only flattens. One chirp on every antenna cannot give up its correlation at lag 0.
    """
    peaks = _mean_targets(problem).amax(-1)
    has_zone_from_0 = 0 in weighted_lags(problem) and not is_uniform(problem)
    weighs_lag_0 = has_zone_from_0 and problem.sidelobes_of == "antennas"
    if problem.penalties or weighs_lag_0:
        return False
    is_spot = peaks >= _LEAST_SPOT * problem.antennas * problem.samples
    weighs_the_pattern = torch.as_tensor(problem.gamma >= _LEAST_GAMMA).to(peaks.device)
    return bool(((peaks <= problem.samples) | (is_spot & weighs_the_pattern)).all())


def aimed(problem: Problem, seed: int) -> Tensor:
    """Return a start (B or 1, M, N) for a target on a grid: a chirp, beamed alike in each bin.

    It is planned on the host, which waits for the device once, to fetch the steering.
    """
    middle, rows = at_carrier(problem.steering).cpu(), []
    for target in _mean_targets(problem):
        rng = np.random.default_rng(seed)  # so that a problem's start does not depend on its batch
        plan = _toward_peaks if target.max() > problem.samples else _evenly
        x = plan(problem, middle, target, rng)
        jitter = as_real(problem, _JITTER_RADIANS * rng.standard_normal(x.shape))
        rows.append(phase(x.to(problem.device)) * phasor(jitter))
    return torch.stack(rows)


def _mean_targets(problem: Problem) -> Tensor:
    """Return the targets' means over the bins on the host, as (B or 1, K)."""
    return target_by_bin(problem, torch.empty(0, dtype=problem.dtype.to_real())).detach().mean(0)


def _toward_peaks(
    problem: Problem, middle: Tensor, target: Tensor, rng: np.random.Generator
) -> Tensor:
    """Find the target's beams by matching pursuit, and send a chirp along each."""
    samples, left, cells, powers = problem.samples, target, list[int](), list[float]()
    faintest = _FAINTEST_BEAM * float(target.max())
    while len(cells) < _MOST_BEAMS and (highest := float(left.max())) >= faintest:
        cells.append(int(left.argmax()))
        powers.append(highest)
        overlaps = power(middle @ middle[cells[-1]].conj())
        left = left - overlaps * (highest / overlaps[cells[-1]].clamp_min(1e-30))
    steering = _to_cells(problem.steering, cells).to(like(problem))
    if is_narrowband(steering) or len(cells) == 1:
        chirps = zone_chirps.evenly_spaced(len(cells), samples, signed_lags(problem)[0])
    else:  # delayed unequally, a sum would lose its modulus
        chirps = _in_turn(np.array(powers), samples, rng)
    codes = torch.as_tensor(np.sqrt(powers)[:, None] * chirps).to(steering)
    return _sent_to(Arrivals([steering], samples, codes), codes)[0]


def _evenly(problem: Problem, middle: Tensor, target: Tensor, rng: np.random.Generator) -> Tensor:
    """Return a start for a low, flat target: one code, under the best of many random weights."""
    weights = torch.as_tensor(np.exp(2j * np.pi * rng.random((_TRIED_WEIGHTS, problem.antennas))))
    errors = (problem.samples * power(weights.to(middle) @ middle.T) - target).square()
    on_cells = problem.cell_weights
    totals = errors.sum(-1) if on_cells is None else errors @ on_cells.detach().to(errors)
    best = int(totals.argmin())
    code = textbook.p2(problem.samples)  # a chirp's flat spectrum would be a local minimum
    return (weights[best, :, None] * torch.as_tensor(code)).to(middle)


def _in_turn(shares: np.ndarray, samples: int, rng: np.random.Generator) -> np.ndarray:
    """Return chirps that each sweep the band in their share of the time, up and down by turns."""
    lengths = (samples * shares / shares.sum())[:, None]
    within = (np.arange(samples) - (lengths.cumsum(0) - lengths) + 1e-9) / lengths
    offsets, signs = rng.random(lengths.shape), (-1) ** np.arange(len(shares))[:, None]
    chirps = np.exp(1j * np.pi * signs * lengths * (within + offsets - 1) ** 2)
    return chirps * (np.floor(within) == 0)


def _to_cells(steering: Steering, cells: list[int]) -> Tensor:
    if isinstance(steering, DelaySteering):
        return steering.to_cells(cells).dense().detach()
    return steering[..., cells, :].detach()
