"""One layer of each unrolled model, and what it learns.

A model's weights give each problem a table of settings, (B, knots, settings), which is spread
over the layers. Settings of 0 are the untrained model.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nfunroll.operators.objective import Objective
from nfunroll.operators.phases import power
from nfunroll.solvers.cypmli import Step, update

PAPER_RHO = 2.0


class RhoGamma:
    """The printed update, with λ + ρ and the odds of γ each scaled by a learned factor.

    Untrained, it is `exact` with `loading=bound` and the paper's ρ = 2.
    """

    settings = ("rho", "gamma")

    class State(NamedTuple):
        x: Tensor

    def shape(self, layers: int) -> tuple[int, ...]:
        return layers, len(self.settings)

    def table(self, weights: Tensor, objective: Objective, x: Tensor) -> Tensor:
        return weights.expand(len(x), -1, -1)

    def by_layer(self, table: Tensor, layers: int) -> Tensor:
        return table

    def layer(self, objective: Objective, state: State, setting: Tensor) -> tuple[State, Tensor]:
        """The next state, and the objective of this one."""
        rho, gamma = setting.unbind(-1)
        gamma = shifted(objective.gamma, gamma)
        step = Step("bound", rho.new_full((1,), PAPER_RHO), rho.expm1(), gamma)
        x, value = step(objective, state.x, state.x)
        return self.State(x), value


class Momentum:
    """A heavy-ball step on the true gradient, shaped by the waveform's own spectrum and beams.

    Each setting is piecewise linear in depth, and affine in a few numbers that describe the
    problem, so that one network serves many. docs/unrolling.md says what each setting does.
    """

    settings = (
        *("step", "decay", "secant", "cap", "gamma", "excess", "lookahead"),
        *("momentum", "drift", "radial_step", "radial_momentum", "whiten", "beams", "cohere"),
    )
    GAMMA_SCALE = 1.5
    _KNOTS = (0.0, 0.07, 0.2, 0.4, 0.65, 0.86, 1.0)
    _TRAITS = 9

    class State(NamedTuple):
        x: Tensor
        step: Tensor | None = None  # the last, in phase
        drift: Tensor | None = None  # a running mean of the steps
        gradient: Tensor | None = None  # the last, in `unit`s
        unit: Tensor | None = None  # the size of the first gradient

    def shape(self, layers: int) -> tuple[int, ...]:
        return self._TRAITS, len(self._KNOTS), len(self.settings)

    def table(self, weights: Tensor, objective: Objective, x: Tensor) -> Tensor:
        return (_traits(objective, x)[:, :, None, None] * weights).sum(1)

    def by_layer(self, table: Tensor, layers: int) -> Tensor:
        depth, knots = np.linspace(0, 1, layers), self._KNOTS
        hats = np.stack([np.interp(depth, knots, row) for row in np.eye(len(knots))], 1)
        return torch.as_tensor(hats).to(table) @ table

    def layer(self, objective: Objective, state: State, setting: Tensor) -> tuple[State, Tensor]:
        """The next state, and the objective of this one."""
        x, (antennas, samples) = state.x, state.x.shape[1:]
        w = dict(zip(self.settings, setting[:, :, None, None].unbind(1), strict=True))
        gamma = shifted(objective.gamma, self.GAMMA_SCALE * w["gamma"].flatten())
        value, pull = objective.evaluate(x, gamma, w["excess"])
        conjugate = x.conj_physical()
        local = conjugate * pull
        unit = _rms(local.imag) if state.unit is None else state.unit
        gradient, radial = local.imag / unit, local.real / unit
        # The radial part of the pull is the curvature that the circle adds to each phase.
        radial = radial - radial.mean((1, 2), keepdim=True)
        radial = torch.tanh(radial / _rms(radial))

        log_step, direction = -(0.5 + 0.3 * w["decay"]) * _rms(gradient).log(), gradient
        if state.step is not None and state.gradient is not None:
            change = gradient - state.gradient
            secant = (_rms(state.step) / _rms(change)).log().clamp(-8, 8)
            log_step = torch.lerp(log_step, secant + 0.5, 0.1 + 0.3 * w["secant"])
            direction = torch.addcmul(gradient, 0.1 + 0.5 * w["lookahead"], change)

        moved = x * direction
        covariance = torch.bmm(x, conjugate.mT)
        covariance = covariance * (1 / (antennas * _rms(covariance)))
        moved = torch.baddbmm(moved, covariance * w["beams"], moved)
        density = power(torch.fft.fft(x)).mean(1, keepdim=True) / samples
        moved = torch.fft.ifft(torch.fft.fft(moved) * (density + 0.1) ** (-0.5 - 2 * w["whiten"]))
        size = torch.addcmul(log_step + w["step"], w["radial_step"], radial).clamp_max(30).exp()
        step = -0.4 * size * (conjugate * moved).real

        if state.step is not None and state.drift is not None:
            momentum = torch.addcmul(0.75 + 0.3 * w["momentum"], 0.5 * w["radial_momentum"], radial)
            step = step.addcmul(momentum, state.step).addcmul(0.3 * w["drift"], state.drift)
        inward = (conjugate * torch.bmm(covariance, x)).imag
        step = step.addcmul(0.2 * w["cohere"] * _rms(step) / (_rms(inward) + 0.02), inward)
        cap = 2 * w["cap"].exp()
        step = cap * torch.tanh(step / cap)
        drift = 0.3 * step if state.drift is None else torch.lerp(state.drift, step, 0.3)
        x = update(x, x * (-1j * step), torch.ones_like(value))
        return self.State(x, step, drift, gradient, unit), value


def shifted(gamma: Tensor, offset: Tensor) -> Tensor:
    """γ with `offset` added to its logit. 0 and 1 stay where they are."""
    odds = gamma * offset.exp()
    return odds / (odds + (1 - gamma))


def _rms(values: Tensor) -> Tensor:
    """Over each problem's (M, N), as (B, 1, 1), and never 0."""
    flat = (torch.view_as_real(values) if values.is_complex() else values).flatten(1)
    norm = torch.linalg.vector_norm(flat, dim=1) / math.sqrt(values[0].numel())
    return norm[:, None, None] + 1e-18


def _traits(objective: Objective, x: Tensor) -> Tensor:
    """(B, 9): which of four kinds the problem is, and then how it differs from that kind's usual.

    A target either focuses or only flattens the pattern. Codes alone have a zone or all lags.
    """
    batch, antennas, samples = x.shape
    zero = x.real.new_zeros(batch)
    coverage = zero + (objective.sidelobes.coverage if objective.sidelobes else 0)
    if objective.beam is None:
        return torch.stack([zero, zero, 1 - coverage, coverage, *[zero] * 5], -1)
    focusing = zero + torch.tanh(3 * objective.beam.level / samples)
    sizes = [max(-1, min(1, math.log2(n) / 2)) for n in (antennas / 16, samples / 64)]
    differences = [
        focusing * sizes[0],
        (1 - focusing) * (sizes[0] + 1) / 2,
        zero + sizes[1],
        zero + 2 * objective.gamma - 1,
        coverage - (1 - 0.75 * focusing),
    ]
    return torch.stack([focusing, 1 - focusing, zero, zero, *(0.6 * d for d in differences)], -1)


MODELS: dict[str, RhoGamma | Momentum] = {"rho_gamma": RhoGamma(), "momentum": Momentum()}
