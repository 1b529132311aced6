"""`require.sidelobes_db` and `require.outside_db`."""

import copy

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.types import WithAdjoint
from nfunroll.problem import Problem
from nfunroll.problem.tensors import as_real, foci_of
from nfunroll.problem.zone import lags_outside, random_wisl
from nfunroll.terms.limits import Limit
from nfunroll.terms.surface import Surface
from nfunroll.terms.term import SidelobeTerm, Term

_FIRST_WEIGHT = 6  # on W/W₀
_MARGIN_DB, _SAMPLED_MARGIN_DB = 0.02, 0.2  # the latter where a level lies between nodes or bins
_WINDOWED_DB = -2  # over the limit, so that a profile's floor stays under it between the lags too


class SidelobeLimit(Limit):
    """Every weighted sidelobe ω·|A|/N, at every Doppler shift.

    A receiver that windows the band adds half of each neighbour to a lag. Sidelobes that all sit on
    the limit can line up, and its floor is then 6 dB higher. At the foci that sum is held down too.
    """

    key = "sidelobes_db"
    replaces: type[Term] | None = SidelobeTerm

    def __init__(self, problem: Problem, level_db: float) -> None:
        self._surface = surface = Surface(problem, for_peak=True)
        samples = problem.samples
        self.asked = level_db
        self.margin_db = _SAMPLED_MARGIN_DB if surface.is_sampled else _MARGIN_DB
        self._holds_floor = not surface.is_of_antennas
        highest = samples * 10 ** ((level_db - self.margin_db) / 20)
        self._factors = surface.levels.detach().sqrt() / highest
        has_spots = self._holds_floor and foci_of(problem).spots is not None
        self._checked = Surface(problem, True, for_checks=True) if has_spots else surface
        self._on_checked = self._checked.levels.detach().sqrt() / highest
        on_each = _FIRST_WEIGHT / (surface.repeats * random_wisl(problem).detach())
        self.stiffness = on_each * highest**2
        gaps = np.diff(surface.lags, prepend=surface.lags[-1] - samples * (not problem.is_pulse))
        self._on_earlier = as_real(problem, (gaps == 1) / 2)

    def ratios(self, x: Tensor) -> WithAdjoint:
        values, back = self._surface(x)
        plain = values * self._factors
        if not self._holds_floor:
            return WithAdjoint(
                plain.flatten(1), lambda s: back(s.view(plain.shape) * self._factors)
            )

        def both_back(slopes: Tensor) -> Tensor:
            on_plain, on_windowed = slopes.reshape(len(x), 2, *plain.shape[1:]).unbind(1)
            return back((on_plain + self._windowed(on_windowed)) * self._factors)

        return WithAdjoint(torch.stack([plain, self._windowed(plain)], 1).flatten(1), both_back)

    def shortfall_db(self, x: Tensor) -> Tensor:
        return 20 * (self._checked(x).values * self._on_checked).abs().flatten(1).amax(-1).log10()

    def _windowed(self, by_lag: Tensor) -> Tensor:
        """Under Hann's window. It is its own adjoint."""
        neighbours = by_lag.roll(1, -1) * self._on_earlier + (by_lag * self._on_earlier).roll(
            -1, -1
        )
        return (by_lag + neighbours) * 10 ** (-_WINDOWED_DB / 20)


class OutsideLimit(SidelobeLimit):
    """The same on the lags that have no weight, where there is no floor to keep."""

    key, replaces = "outside_db", None

    def __init__(self, problem: Problem, level_db: float) -> None:
        outside = copy.copy(problem)
        outside.lag_weights = lags_outside(problem).double()
        super().__init__(outside, level_db)
        self._holds_floor = False
