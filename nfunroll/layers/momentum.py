"""The `momentum` model: a heavy-ball step, shaped by the waveform's own spectrum and beams.

With g the gradient in the phases, P the preconditioners, η the step size, s̄ the running mean of the
steps, and t the turn of each phase toward the strongest beams, a layer is

    d = −η·P·(g + lookahead·(g − g_last))
    s = cap(d + momentum·s_last + drift·s̄ + cohere·t),    x ← phase(x + j·s·x)

Its checkpoints mean something only with this arithmetic and these constants.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from nfunroll.layers.cypmli import update
from nfunroll.layers.model import Dial, Model, State, between_knots, octaves, shifted
from nfunroll.operators.phases import conjugated, power, rms
from nfunroll.problem import Problem
from nfunroll.terms.costs import require_room
from nfunroll.terms.objective import Objective
from nfunroll.terms.term import PatternTerm, SidelobeTerm


class Settings(NamedTuple):
    """One layer's settings, each (B, 1, 1). The constants below describe the others."""

    step: Tensor  # the log of a factor on the step size
    decay: Tensor
    secant: Tensor
    cap: Tensor  # the log of a factor on the largest step of a phase
    gamma: Tensor  # added to the logit of γ
    excess: Tensor  # how far above the target the gradient aims
    lookahead: Tensor
    momentum: Tensor
    drift: Tensor
    radial_step: Tensor  # a longer step where the circle bends the objective down
    radial_momentum: Tensor
    whiten: Tensor
    beams: Tensor  # how much more the step moves along the strongest beams
    cohere: Tensor


_GAMMA_GAIN = 1.5  # on the logit of γ
_DECAY = Dial(0.5, 0.3)  # the power of the gradient's size that the step makes up for
_SECANT = Dial(0.1, 0.3)  # the secant's say in the step's size
_LOOKAHEAD = Dial(0.1, 0.5)  # the weight of the gradient's last change
_WHITEN = Dial(-0.5, -2.0)  # the power of the spectrum that filters the step
_MOMENTUM = Dial(0.75, 0.3)  # the weight of the last step
_RADIAL_MOMENTUM = Dial(0.0, 0.5)  # and more of it where the circle bends the objective down
_DRIFT = Dial(0.0, 0.3)  # the weight of the running mean of the steps
_COHERE = Dial(0.0, 0.2)  # the push toward the strongest beams, over the step's size

_FIRST_STEP = 0.4  # radians, rms
_CAP = 2.0  # radians: the limit on any one phase's step
_DRIFT_RATE = 0.3  # the newest step's share of the running mean
_LOG_SECANT_LIMIT, _LOG_SECANT_BOOST = 8, 0.5
_LOG_STEP_LIMIT = 30
_DENSITY_FLOOR = 0.1  # of a flat spectrum, so that a notch is not amplified without end
_INWARD_FLOOR = 0.02

_KNOTS = (0.0, 0.07, 0.2, 0.4, 0.65, 0.86, 1.0)  # in depth
_TRAITS = 9
_USUAL_ANTENNAS, _USUAL_SAMPLES, _USUAL_ZONE_GAP = 16, 64, 0.75  # those of `focus`
_FOCUSING_SLOPE = 3  # of the target's level over a random waveform's
_DIFFERENCE_GAIN = 0.6


class _History(NamedTuple):
    step: Tensor  # the last, in phase
    drift: Tensor  # a running mean of the steps
    gradient: Tensor  # the last, in `unit`s
    unit: Tensor  # the size of the first gradient


class Momentum(Model):
    """Each setting is piecewise linear in depth, and affine in a few traits of the problem."""

    settings = Settings._fields
    stretch = 2  # the same schedule at half the pace ends a little lower on average

    def shape(self, layers: int) -> tuple[int, ...]:
        return _TRAITS, len(_KNOTS), len(self.settings)

    def require_support(self, problem: Problem, objective: Objective, rows: int) -> None:
        objective.require("The unrolled model momentum", lambda term: term.is_smooth, ["require"])
        require_room("This network", problem, objective, rows, 20)

    def table(self, weights: Tensor, objective: Objective, x: Tensor) -> Tensor:
        return (_traits(objective, x)[:, :, None, None] * weights).sum(1)

    def by_layer(self, table: Tensor, layers: int) -> Tensor:
        return between_knots(table, _KNOTS, layers)

    def log_loading_and_odds(self, settings: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        return -settings["step"], _GAMMA_GAIN * settings["gamma"]

    def layer(self, objective: Objective, state: State, setting: Tensor) -> tuple[State, Tensor]:
        (x, past), learned = state, Settings(*setting[:, :, None, None].unbind(1))
        gamma = shifted(objective.gamma, _GAMMA_GAIN * learned.gamma.flatten())
        value, euclidean = objective.evaluate(x, objective.weights_at(gamma), learned.excess)
        conjugate = conjugated(x)
        gradient, bend, unit = _along_and_across(conjugate * euclidean, past)
        direction, log_size = _direction_and_size(gradient, past, learned)
        covariance = _covariance(x, conjugate)
        shaped = (conjugate * _preconditioned(x * direction, x, covariance, learned)).real
        log_size = torch.addcmul(log_size + learned.step, learned.radial_step, bend)
        step = -_FIRST_STEP * log_size.clamp_max(_LOG_STEP_LIMIT).exp() * shaped
        step = _with_momentum(step, bend, past, learned)
        step = _toward_beams(step, (conjugate * torch.bmm(covariance, x)).imag, learned)
        step = _capped(step, learned)
        drift = _DRIFT_RATE * step if past is None else torch.lerp(past.drift, step, _DRIFT_RATE)
        moved = update(x, x * (-1j * step), torch.ones_like(value))
        return State(moved, _History(step, drift, gradient, unit)), value


def _along_and_across(local: Tensor, past: _History | None) -> tuple[Tensor, Tensor, Tensor]:
    """Split conj(x) times the Euclidean gradient into that in the phases, the bend, and a unit.

    The radial part is the curvature that the circle adds to each phase. The bend is
    that, centred and squashed into ±1.
    """
    unit = rms(local.imag) if past is None else past.unit
    radial = local.real / unit
    radial = radial - radial.mean((1, 2), keepdim=True)
    return local.imag / unit, torch.tanh(radial / rms(radial)), unit


def _direction_and_size(
    gradient: Tensor, past: _History | None, learned: Settings
) -> tuple[Tensor, Tensor]:
    """Return the direction g + lookahead·Δg, and the log of the step's size.

    That lies between −decay·log‖g‖ and the secant's log(‖Δθ‖/‖Δg‖).
    """
    log_size = -_DECAY.at(learned.decay) * rms(gradient).log()
    if past is None:
        return gradient, log_size
    change = gradient - past.gradient
    secant = (rms(past.step) / rms(change)).log().clamp(-_LOG_SECANT_LIMIT, _LOG_SECANT_LIMIT)
    log_size = torch.lerp(log_size, secant + _LOG_SECANT_BOOST, _SECANT.at(learned.secant))
    return torch.addcmul(gradient, _LOOKAHEAD.at(learned.lookahead), change), log_size


def _covariance(x: Tensor, conjugate: Tensor) -> Tensor:
    """Return X·Xᴴ, (B, M, M), scaled to a Frobenius norm of 1."""
    covariance = torch.bmm(x, conjugate.mT)
    return covariance * (1 / (x.shape[1] * rms(covariance)))


def _preconditioned(move: Tensor, x: Tensor, covariance: Tensor, learned: Settings) -> Tensor:
    """Return (I + beams·C)·move, filtered by a power of the waveform's own spectrum."""
    move = torch.baddbmm(move, covariance * learned.beams, move)
    density = power(torch.fft.fft(x)).mean(1, keepdim=True) / x.shape[2]
    response = (density + _DENSITY_FLOOR) ** _WHITEN.at(learned.whiten)
    return torch.fft.ifft(torch.fft.fft(move) * response)


def _with_momentum(step: Tensor, bend: Tensor, past: _History | None, learned: Settings) -> Tensor:
    if past is None:
        return step
    radial = _RADIAL_MOMENTUM.at(learned.radial_momentum)
    momentum = torch.addcmul(_MOMENTUM.at(learned.momentum), radial, bend)
    return step.addcmul(momentum, past.step).addcmul(_DRIFT.at(learned.drift), past.drift)


def _toward_beams(step: Tensor, inward: Tensor, learned: Settings) -> Tensor:
    """Add to the step some of `inward`, the turn of each phase that strengthens the top beams."""
    push = _COHERE.at(learned.cohere) * rms(step) / (rms(inward) + _INWARD_FLOOR)
    return step.addcmul(push, inward)


def _capped(step: Tensor, learned: Settings) -> Tensor:
    cap = _CAP * learned.cap.exp()
    return cap * torch.tanh(step / cap)


def _traits(objective: Objective, x: Tensor) -> Tensor:
    """Return the features (B, 9): which of four kinds the problem is, and how it differs.

    A target either focuses or only flattens the pattern. Codes alone have a zone or all lags.
    """
    batch, antennas, samples = x.shape
    pattern, sidelobes = objective.find(PatternTerm), objective.find(SidelobeTerm)
    zero = x.real.new_zeros(batch)
    coverage = zero if sidelobes is None else zero + sidelobes.coverage
    if pattern is None:
        return torch.stack([zero, zero, 1 - coverage, coverage, *[zero] * 5], -1)
    focusing = zero + torch.tanh(_FOCUSING_SLOPE * pattern.level / samples)
    wider, longer = octaves(antennas / _USUAL_ANTENNAS), octaves(samples / _USUAL_SAMPLES)
    differences = [
        focusing * wider,
        (1 - focusing) * (wider + 1) / 2,
        zero + longer,
        zero + 2 * objective.gamma - 1,
        coverage - (1 - _USUAL_ZONE_GAP * focusing),
    ]
    scaled = [_DIFFERENCE_GAIN * difference for difference in differences]
    return torch.stack([focusing, 1 - focusing, zero, zero, *scaled], -1)
