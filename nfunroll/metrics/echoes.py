"""The highest sidelobes of echoes as the receiver gets them: shifted, stretched and delayed."""

import itertools
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.fft import fft, ifft

from nfunroll.metrics.evaluator import Spot
from nfunroll.operators.motion import delay_filters, motion_on_circle
from nfunroll.operators.phases import conjugated, power
from nfunroll.operators.spectra import interpolated
from nfunroll.problem.echoes import Sampling, for_main_lobes, rate_over_carrier, slabs_of

_VALUES_AT_ONCE = 2**18  # which stay in cache
_LOWEST_MAIN_LOBE = 1e-10


class Source(NamedTuple):
    """The signals that echoes are made of: those in a focus's spot, or all the antennas'.

    Attributes:
        spectra: (D, K, bins), from each array, at the spot's nodes or at the antennas.
        spot: has their delays, and the mix to its points.
        matched_row: the receiver's signal that belongs to the focus. Antennas have None, and each
            its own.
        intended: for arrays with errors, the spectra (1, K, bins) that they would have without.
    """

    spectra: Tensor
    spot: Spot
    matched_row: int | None
    intended: Tensor | None = None


class MainLobes(NamedTuple):
    """The main lobes of the signals that the receiver knows.

    Attributes:
        heights: (S, Q), each echo's own output at lag 0 at each shift, over that at rest.
        ends: (S, 1), the lag up to which each signal's own correlation is no sidelobe.
    """

    heights: Tensor
    ends: Tensor


def main_lobe_heights(sources: list[Source], known: Tensor, sampling: Sampling) -> Tensor:
    """Return the `heights` of `MainLobes`, each the lowest over the echo's delays."""
    each = []
    for spectra, spot, row, _ in sources:
        own, filters = (spectra, known) if row is None else (spectra[:, :1], known[row, None])
        filters = conjugated(filters.to(own)).unsqueeze(-1) / known.shape[-1]
        correlator = _Correlator(sampling, own[0], torch.zeros(1), 1)
        delays = sampling.delays(spot.delays[0], spot.delays[-1])
        outputs = []
        for delay in delays[for_main_lobes(len(delays))]:
            echoes = (correlator.echoes(own, delay, some) for some in correlator.some_shifts)
            outputs.append(torch.cat([echo @ filters for echo in echoes], 2))
        each.append(torch.cat(outputs)[..., 0].abs().amin(0).double())
    return (torch.cat(each) / sampling.problem.samples).clamp_min(_LOWEST_MAIN_LOBE)


def highest_sidelobes(
    sources: list[Source],
    known: Tensor,
    sampling: Sampling,
    main_lobes: MainLobes,
    lags: np.ndarray,
    finer: int = 1,
) -> np.ndarray:
    """Return the highest level at each lag, from any point, at any speed and either sign.

    A level is over the main lobe at that speed. Between two signals it is over the weaker one's.

    Args:
        known: (S, bins), the spectra of the signals that the receiver correlates with.
        lags: counted from the echo's own delay, in steps of 1/`finer` of a sample.

    Returns:
        (2, D, lags): each echo with its own signal, and with the others.
    """
    first = sources[0].spectra
    filters = conjugated(known.to(first))
    signed = torch.as_tensor(np.r_[lags, -lags] % (finer * known.shape[-1]))
    beyond_ends = torch.as_tensor(np.r_[lags, lags] / finer) >= main_lobes.ends
    none_yet = first.real.new_zeros(2, len(first), len(signed))
    highest = _Highest(none_yet, main_lobes.heights, beyond_ends)
    for source in sources:
        correlator = _Correlator(sampling, source.spectra[0], signed, finer)
        raise_by = _raise_by_antennas if source.matched_row is None else _raise_by_focus
        raise_by(highest, source, filters, correlator)
    either_sign = highest.powers.unflatten(-1, (2, -1)).amax(-2).double().numpy()
    return np.sqrt(either_sign) / sampling.problem.samples


class _Highest(NamedTuple):
    """The highest powers so far, (2, D, lags), and the main lobes that they are set against."""

    powers: Tensor
    heights: Tensor
    beyond_ends: Tensor  # (S, lags)

    def offer(self, found: Tensor, row: int, arrays: slice, shifts: slice, filters: slice) -> None:
        """Take in the powers (arrays, shifts, filters, lags) of the echo of signal `row`."""
        weaker = self.heights[filters, shifts].minimum(self.heights[row, shifts])
        found = found.div_(weaker.T.unsqueeze(-1).square().to(found)).amax(1)
        if 0 <= (own := row - filters.start) < found.shape[1]:
            self.powers[0, arrays].clamp_(min=found[:, own] * self.beyond_ends[row])
            found[:, own] = 0
        self.powers[1, arrays].clamp_(min=found.amax(1))


class _Correlator:
    """Turns spectra at rest into echoes, and those into correlations at the signed `lags`."""

    def __init__(self, sampling: Sampling, spectra: Tensor, lags: Tensor, finer: int) -> None:
        self.sampling, self._lags, self._finer = sampling, lags, finer
        problem, shifts = sampling.problem, sampling.shifts
        self._size = problem.samples, spectra.shape[-1]
        stretch = rate_over_carrier(problem), sampling.stretch_error
        self._motion = motion_on_circle(shifts, *self._size, *stretch, spectra)
        self._ramps: tuple[slice, Tensor] | None = None  # the latest
        self.some_shifts = _slices(len(shifts), _share_of(spectra))

    def echoes(self, spectra: Tensor, delay: float, shifts: slice) -> Tensor:
        """Return the spectra (D, K, Q, bins) as they are received, with the delay taken out."""
        if not self.sampling.problem.doppler:
            return spectra.unsqueeze(2)
        late = delay_filters(delay, *self._size, spectra)
        if self._ramps is None or self._ramps[0] != shifts:
            self._ramps = shifts, self._motion.ramps(shifts)
        received = self._motion(spectra * late, self._ramps[1])
        return fft(received).mul_(conjugated(late))

    def at_nodes(self, spectra: Tensor, delay: float, filters: Tensor, shifts: slice) -> Tensor:
        """Return the echoes' correlations with each filter, as (D, K, Q, filters, lags)."""
        echoes = self.echoes(spectra, delay, shifts)
        return torch.stack([self.at_lags(echoes * matched) for matched in filters], -2)

    def at_lags(self, products: Tensor) -> Tensor:
        profiles = ifft(products) if self._finer == 1 else interpolated(products, self._finer)
        return profiles.index_select(-1, self._lags)


def _raise_by_focus(
    highest: _Highest, source: Source, filters: Tensor, correlator: _Correlator
) -> None:
    """Raise `highest` to the sidelobes of the echoes from one focus's spot.

    A correlation is linear in what arrives: the intended part, and that of an array's errors.

    The latter is weak, so by the same rule it needs fewer delays. That makes hundreds of arrays
    affordable.
    """
    (spectra, spot, matched_row, intended), sampling = source, correlator.sampling
    assert matched_row is not None
    delays = sampling.delays(spot.delays[0], spot.delays[-1])
    slabs = slabs_of(spot.mix.to(filters), spot.delays, delays, sampling.problem.is_pulse)
    errors = None if intended is None else spectra - intended
    fewer = delays if errors is None else _delays_for(errors, sampling, delays)
    nearest = np.abs(delays[:, None] - fewer).argmin(1)
    arrays = max(1, _share_of(spectra[0]) // len(sampling.shifts))
    for shifts, index in itertools.product(correlator.some_shifts, np.unique(nearest)):
        at_nodes = partial(correlator.at_nodes, filters=filters, shifts=shifts)
        cases = np.flatnonzero(nearest == index)
        each = [at_nodes(spectra if intended is None else intended, delays[k]) for k in cases]
        for some in _slices(len(spectra), arrays):
            of_errors = 0 if errors is None else at_nodes(errors[some], fewer[index])
            by_case = zip(cases, each, strict=True)
            found = [_highest_of_points(slabs[k], ideal + of_errors) for k, ideal in by_case]
            highest.offer(torch.stack(found).amax(0), matched_row, some, shifts, slice(0, None))


def _delays_for(errors: Tensor, sampling: Sampling, delays: np.ndarray) -> np.ndarray:
    size = float(power(errors).mean(-1).max() / sampling.problem.samples) ** 0.5
    fewer = replace(sampling, rise=sampling.rise / max(size, 1e-30)).delays(delays[0], delays[-1])
    return fewer if len(fewer) < len(delays) else delays


def _highest_of_points(mix: Tensor, at_nodes: Tensor) -> Tensor:
    """Mix the nodes' (D, K, Q, filters, lags) to the points, and keep the highest power."""
    columns = at_nodes.flatten(2)
    parts = [power(rows @ columns).amax(1) for rows in mix.split(_share_of(columns[:, 0]))]
    return torch.stack(parts).amax(0).unflatten(1, at_nodes.shape[2:])


def _raise_by_antennas(
    highest: _Highest, source: Source, filters: Tensor, correlator: _Correlator
) -> None:
    delays = correlator.sampling.delays(*source.spot.delays)
    arrays = max(1, _share_of(source.spectra[0]) // len(correlator.sampling.shifts))
    blocks = _slices(len(source.spectra), arrays)
    for shifts, delay, some in itertools.product(correlator.some_shifts, delays, blocks):
        echoes = correlator.echoes(source.spectra[some], delay, shifts)
        for row, echo in enumerate(echoes.unbind(1)):
            for part in _slices(len(filters), _share_of(echo)):
                at_lags = correlator.at_lags(echo.unsqueeze(2) * filters[part])
                highest.offer(power(at_lags), row, some, shifts, part)


def _slices(count: int, step: int) -> list[slice]:
    return [slice(start, start + step) for start in range(0, count, step)]


def _share_of(values: Tensor) -> int:
    """Count the copies of `values` that one step of work may hold."""
    return max(1, _VALUES_AT_ONCE // values.numel())
