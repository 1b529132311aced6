"""Receive filters: matched, or mismatched for lower sidelobes at some loss of SNR."""

import math
from dataclasses import dataclass

import numpy as np
import scipy
import torch

from nfunroll._support import checks as check
from nfunroll._support.memory import CPU, require_memory
from nfunroll._support.tracing import on_the_host
from nfunroll._support.types import Values
from nfunroll.errors import InputError
from nfunroll.operators.nodes import doppler_mean_nodes, doppler_peak_nodes
from nfunroll.operators.spectra import level_db
from nfunroll.scene.targets import cyclic, lag_weights

_LOADINGS = (1e-13, 1e6)  # over the largest eigenvalue: all but none, and all but matched


@dataclass(frozen=True, eq=False)
class Filter:
    """A receive filter, whose output at lag l is Σ_k conj(taps[k])·signal(first + k + l).

    Attributes:
        taps: the filter's taps, scaled to unit norm.
        first: the time of the first tap, where the signal starts at 0.
        loss_db: the SNR loss relative to the matched filter.
        peak_sidelobe_db: the peak sidelobe level on the weighted lags.
    """

    taps: np.ndarray
    first: int
    loss_db: float
    peak_sidelobe_db: float


@on_the_host()
def mismatched_filter(
    signal: Values,
    taps: int | None = None,
    *,
    lags: str | Values = "all",
    max_loss_db: float | None = None,
    correlation: str = "aperiodic",
    doppler: float = 0.0,
) -> Filter:
    """Design the least-squares mismatched filter for the weighted lags.

    Args:
        signal: one sequence, (N,).
        correlation: `aperiodic` for one pulse, or `periodic` for a code that repeats.
        doppler: the largest Doppler shift to design for, in cycles over the sequence.
        taps: the filter's length, centred on the sequence; by default 3N. A code that repeats has
            N.
        lags: as in a `Scene`. Lags beyond N − 1 have the weight of that one.
        max_loss_db: the most SNR that it may lose against the matched filter.

    Returns:
        A `Filter`, with its taps, its loss of SNR and its highest sidelobe.

    Raises:
        InputError: if the signal is not one sequence, or the taps do not suit it.

    Examples:
        >>> barker = [1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1]
        >>> found = mismatched_filter(barker, 39)
        >>> round(found.peak_sidelobe_db, 2), round(found.loss_db, 3)
        (-38.47, 0.204)
    """
    sequence = check.tensor("signal", signal).numpy(force=True).astype(complex).squeeze()
    if sequence.ndim != 1 or not sequence.any():
        raise InputError(
            f"signal must be one sequence, not all 0, and not of shape {sequence.shape}."
        )
    periodic = check.choice("correlation", correlation, ("aperiodic", "periodic")) == "periodic"
    taps = checked_taps(taps, len(sequence), periodic)
    padded = sequence if periodic else np.pad(sequence, (0, 2 * taps + len(sequence)))
    weights = lag_weights(lags, len(sequence)).numpy(force=True)
    design = Design(padded, weights, periodic, check.number("doppler", doppler, 0))
    return design.least_squares(taps, max_loss_db)


def checked_taps(taps: int | None, samples: int, periodic: bool) -> int:
    if taps is None:
        return samples if periodic else 3 * samples
    if periodic and taps != samples:
        raise InputError(
            f"the filter of a code that repeats has one period's taps, {samples}, not {taps}. "
            "Leave the taps out."
        )
    return check.whole("the filter's taps", taps, samples)


class Design:
    """Filters for a signal on a circle: one period, or a pulse with room around it."""

    def __init__(
        self, signal: np.ndarray, weights: np.ndarray, periodic: bool, doppler: float
    ) -> None:
        self._signal, self._weights = signal, weights
        self._periodic, self._doppler, self._samples = periodic, doppler, len(weights)
        self._first = 0 if periodic else -((len(signal) - self._samples) // 2)
        self._times = (np.arange(len(signal)) - self._first) % len(signal) + self._first

    def matched(self) -> Filter:
        return self._ranked(np.roll(self._signal, -self._first), self._first, self._samples)

    def least_squares(self, taps: int, max_loss_db: float | None) -> Filter:
        """Solve h = (CᴴC + μ)⁻¹·s, where C gives the weighted sidelobes and μ limits the loss."""
        cap = check.optional(check.number, "max_loss_db", max_loss_db, 0)
        first, (lags, weights) = -((taps - self._samples) // 2), self._lags(taps)
        shifts, shares = doppler_mean_nodes(self._doppler)
        size = 16 * taps * (3 * len(lags) + 4 * taps)
        require_memory("This filter", size, CPU, None, "Use fewer taps.")
        times, gram = first + np.arange(taps), np.zeros((taps, taps), complex)
        for shift, share in zip(shifts, shares, strict=True):
            rows = self._shifted(shift).take(times + lags[:, None], mode="wrap") * weights[:, None]
            gram += share * rows.T @ rows.conj()
        powers, vectors = np.linalg.eigh(gram)
        powers = powers.clip(0) / max(powers[-1], 1e-300)
        main = vectors.conj().T @ self._signal.take(times, mode="wrap")

        def over_cap(log_loading: float) -> float:
            mix = main / (powers + math.exp(log_loading))
            return self._loss_db(np.vdot(mix, main) / np.linalg.norm(mix)) - (cap or 0)

        low, high = np.log(_LOADINGS)
        if cap is not None and over_cap(low) > 0:
            low = high if over_cap(high) >= 0 else scipy.optimize.brentq(over_cap, low, high) + 1e-9
        return self._ranked(vectors @ (main / (powers + math.exp(low))), first, taps)

    def _lags(self, taps: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the weighted lags of either sign, and their weights."""
        samples, weights = self._samples, self._weights
        if self._periodic:
            lags = np.arange(1, samples)
            on_lags = cyclic(torch.as_tensor(weights)).numpy()[1:]
        else:
            reach = (taps + samples) // 2
            lags = np.r_[-reach:0, 1 : reach + 1]
            on_lags = weights.take(np.abs(lags), mode="clip")
        return lags[on_lags > 0], on_lags[on_lags > 0]

    def _shifted(self, shift: float) -> np.ndarray:
        return self._signal * np.exp(2j * np.pi * shift * self._times / self._samples)

    def _loss_db(self, main_lobe: complex) -> float:
        return max(0.0, -level_db(abs(main_lobe) / float(np.linalg.norm(self._signal))))

    def _ranked(self, taps: np.ndarray, first: int, reach: int) -> Filter:
        taps, (lags, weights) = taps / np.linalg.norm(taps), self._lags(reach)
        response = response_of(taps, first, len(self._signal))
        shifts = (0, *doppler_peak_nodes(self._doppler))
        outputs = [np.fft.ifft(np.fft.fft(self._shifted(shift)) * response) for shift in shifts]
        highest = (np.abs(outputs)[:, lags] * weights).max(initial=0)
        main_lobe = outputs[0][0]
        return Filter(taps, first, self._loss_db(main_lobe), level_db(highest / abs(main_lobe)))


def response_of(taps: np.ndarray, first: int, bins: int) -> np.ndarray:
    """Return a filter's frequency response, which multiplies a window's spectrum."""
    return np.fft.fft(np.roll(np.pad(taps, (0, bins - len(taps))), first)).conj()
