"""The errors of an array that is built, and arrays drawn with them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll.errors import InputError

ERRORS = ("gain_db", "phase_deg", "delay_s", "failed")
_FEWEST_DRAWS, _MOST_DRAWS, _BEYOND_SHARE = 300, 2000, 15  # the last: draws past the percentile
_SEED = 20_461
_LONGEST_DELAY = 1_000_000  # samples, past which single precision loses a delay's phase


class Errors(NamedTuple):
    """The errors of D arrays. Antenna m sends `gains[m]` times its waveform, `delays[m]` late."""

    gains: Tensor  # (D, M), complex
    delays: Tensor | None  # (D, M)

    def at(self, cycles: np.ndarray) -> Tensor:
        """Return the factors (frequencies or 1, D, M) at offsets from the carrier, in cycles."""
        if self.delays is None:
            return self.gains[None]
        turn = -2 * math.pi * torch.as_tensor(cycles).to(self.delays)[:, None, None] * self.delays
        return self.gains * torch.complex(turn.cos(), turn.sin())

    def of(self, arrays: slice) -> "Errors":
        return Errors(self.gains[arrays], None if self.delays is None else self.delays[arrays])


@dataclass
class Tolerances:
    """Each antenna's rms errors, the share that is dead, and the `share` of arrays to pass."""

    gain_db: float = 0.0
    phase_deg: float = 0.0
    delay_s: float = 0.0
    failed: float = 0.0
    share: float = 0.95

    def __post_init__(self) -> None:
        highest = {"gain_db": 20, "phase_deg": 360, "delay_s": math.inf, "failed": 1, "share": 1}
        for name, high in highest.items():
            setattr(self, name, check.number(f"tolerances.{name}", getattr(self, name), 0, high))
        if self.share == 0 or self.failed == 1:
            name, fix = ("share", "above 0") if self.share == 0 else ("failed", "below 1")
            raise InputError(f"tolerances.{name} leaves no array to evaluate. Give a share {fix}.")

    @property
    def draws(self) -> int:
        """How many arrays a verdict rests on."""
        wanted = _BEYOND_SHARE / max(1 - self.share, 1 / _MOST_DRAWS)
        return min(max(round(wanted), _FEWEST_DRAWS), _MOST_DRAWS)

    def drawn(self, antennas: int, rate_hz: float | None, count: int) -> Errors:
        """Draw the first `count` arrays, which are the same however many follow."""
        if self.delay_s and rate_hz is None:
            raise InputError("tolerances.delay_s needs a band. Give one, or leave it out.")
        if self.delay_s * (rate_hz or 0) > _LONGEST_DELAY:
            raise InputError(
                f"tolerances.delay_s={self.delay_s:g} is more than {_LONGEST_DELAY:,} samples. "
                "Give it in seconds, as in 5e-12."
            )
        smooth, dead = np.random.default_rng(_SEED).spawn(2)
        gain, phase, delay = smooth.standard_normal((count, 3, antennas)).transpose(1, 0, 2)
        gains = 10 ** (self.gain_db * gain / 20) * np.exp(1j * np.radians(self.phase_deg) * phase)
        gains *= dead.random((count, antennas)) >= self.failed
        delays = torch.as_tensor(self.delay_s * (rate_hz or 0) * delay).float()
        return Errors(torch.as_tensor(gains).to(torch.complex64), delays if self.delay_s else None)
