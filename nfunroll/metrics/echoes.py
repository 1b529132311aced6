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
from nfunroll.operators.motion import delay_filters, motion_on_circle, moved
from nfunroll.operators.phases import conjugated, power
from nfunroll.operators.spectra import interpolated
from nfunroll.problem.echoes import Sampling, rate_over_carrier, slabs_of

_VALUES_AT_ONCE = 2**18  # which stay in cache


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


def highest_sidelobes(
    sources: list[Source], known: Tensor, sampling: Sampling, lags: np.ndarray, finer: int = 1
) -> np.ndarray:
    """Return the highest |A| over N at each lag, from any point, at any speed and either sign.

    Args:
        known: (S, bins), the spectra of the signals that the receiver correlates with.
        lags: counted from the echo's own delay, in steps of 1/`finer` of a sample.

    Returns:
        (2, D, lags): each echo with its own signal, main lobe included, and with the others.
    """
    first = sources[0].spectra
    filters = conjugated(known.to(first))
    signed = torch.as_tensor(np.r_[lags, -lags] % (finer * known.shape[-1]))
    highest = first.real.new_zeros(2, len(first), len(signed))
    for source in sources:
        correlator = _Correlator(sampling, source.spectra[0], signed, finer)
        raise_by = _raise_by_antennas if source.matched_row is None else _raise_by_focus
        raise_by(highest, source, filters, correlator)
    either_sign = highest.unflatten(-1, (2, -1)).amax(-2).double().numpy()
    return np.sqrt(either_sign) / sampling.problem.samples


class _Correlator:
    """Turns spectra at rest into echoes, and those into correlations at the signed `lags`."""

    def __init__(self, sampling: Sampling, spectra: Tensor, lags: Tensor, finer: int) -> None:
        self.sampling, self._lags, self._finer = sampling, lags, finer
        problem, shifts = sampling.problem, sampling.shifts
        self._size = problem.samples, spectra.shape[-1]
        stretch = rate_over_carrier(problem), sampling.stretch_error
        self._motion = motion_on_circle(shifts, *self._size, *stretch, spectra)
        step = _share_of(spectra)
        self._ramps: tuple[slice, Tensor] | None = None  # the latest
        self.some_shifts = [slice(start, start + step) for start in range(0, len(shifts), step)]

    def echoes(self, spectra: Tensor, delay: float, shifts: slice) -> Tensor:
        """Return the spectra (D, K, Q, bins) as they are received, with the delay taken out."""
        if not self.sampling.problem.doppler:
            return spectra.unsqueeze(2)
        late = delay_filters(np.array(delay), *self._size, spectra)
        if self._ramps is None or self._ramps[0] != shifts:
            self._ramps = shifts, self._motion.ramps(shifts)
        received = moved(self._motion.parts(spectra * late), self._ramps[1])
        return fft(received).mul_(conjugated(late))

    def at_nodes(self, spectra: Tensor, delay: float, filters: Tensor, shifts: slice) -> Tensor:
        """Return the echoes' correlations with each filter, as (D, K, Q, filters, lags)."""
        echoes = self.echoes(spectra, delay, shifts)
        return torch.stack([self.at_lags(echoes * matched) for matched in filters], -2)

    def at_lags(self, products: Tensor) -> Tensor:
        profiles = ifft(products) if self._finer == 1 else interpolated(products, self._finer)
        return profiles.index_select(-1, self._lags)


def _raise_by_focus(
    highest: Tensor, source: Source, filters: Tensor, correlator: _Correlator
) -> None:
    """Raise `highest` to the sidelobes of the echoes from one focus's spot.

    A correlation is linear in what arrives: the intended part, and that of an array's errors.

    The latter is weak, so by the same rule it needs fewer delays. That makes hundreds of arrays
    affordable.
    """
    (spectra, spot, matched_row, intended), sampling = source, correlator.sampling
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
        for first in range(0, len(spectra), arrays):
            some = slice(first, first + arrays)
            of_errors = 0 if errors is None else at_nodes(errors[some], fewer[index])
            found = [
                _highest_of_points(slabs[k], of_intended + of_errors)
                for k, of_intended in zip(cases, each, strict=True)
            ]
            _raise(highest[:, some], torch.stack(found).amax(0), matched_row)


def _delays_for(errors: Tensor, sampling: Sampling, delays: np.ndarray) -> np.ndarray:
    size = float(power(errors).mean(-1).max() / sampling.problem.samples) ** 0.5
    fewer = replace(sampling, rise=sampling.rise / max(size, 1e-30)).delays(delays[0], delays[-1])
    return fewer if len(fewer) < len(delays) else delays


def _highest_of_points(mix: Tensor, at_nodes: Tensor) -> Tensor:
    """Mix the nodes' (D, K, Q, filters, lags) to the points, and keep the highest power."""
    columns = at_nodes.flatten(2)
    parts = [power(rows @ columns).amax(1) for rows in mix.split(_share_of(columns[:, 0]))]
    return torch.stack(parts).amax(0).unflatten(1, at_nodes.shape[2:]).amax(1)


def _raise_by_antennas(
    highest: Tensor, source: Source, filters: Tensor, correlator: _Correlator
) -> None:
    delays = correlator.sampling.delays(*source.spot.delays)
    arrays = max(1, _share_of(source.spectra[0]) // len(correlator.sampling.shifts))
    each = zip(source.spectra.split(arrays), highest.split(arrays, 1), strict=True)
    for shifts, delay, (spectra, block_highest) in itertools.product(
        correlator.some_shifts, delays, each
    ):
        for matched_row, echo in enumerate(correlator.echoes(spectra, delay, shifts).unbind(1)):
            step = _share_of(echo)
            for start in range(0, len(filters), step):
                at_lags = correlator.at_lags(echo.unsqueeze(2) * filters[start : start + step])
                _raise(block_highest, power(at_lags).amax(1), matched_row - start)


def _raise(highest: Tensor, found: Tensor, matched_row: int | None) -> None:
    """Raise `highest` to the powers (D, filters, lags). `matched_row` is the echo's own filter."""
    if matched_row is not None and 0 <= matched_row < found.shape[1]:
        highest[0].clamp_(min=found[:, matched_row])
        found[:, matched_row] = 0
    highest[1].clamp_(min=found.amax(1))


def _share_of(values: Tensor) -> int:
    """Count the copies of `values` that one step of work may hold."""
    return max(1, _VALUES_AT_ONCE // values.numel())
