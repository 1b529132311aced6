"""The `general` model: a learned quasi-Newton step, with a preconditioner from each term.

With g the gradient in the phases, H the L-BFGS inverse Hessian of the preconditioners and the last
four pairs, and t the turn of each phase toward the strongest beams, a layer is

    s = −H·g + momentum·s_last + cohere·t,    x ← phase(exp(rho)·x + j·s·x)

Its checkpoints mean something only with this arithmetic and these constants.
"""

import math
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from nfunroll.layers.cypmli import update
from nfunroll.layers.model import Dial, Model, State, between_knots, octaves, shifted
from nfunroll.operators.phases import conjugated, power, rms
from nfunroll.problem import Problem
from nfunroll.terms.band_mean import BandMean
from nfunroll.terms.costs import require_room
from nfunroll.terms.focus_gain import FocusGain
from nfunroll.terms.objective import Objective
from nfunroll.terms.term import PatternTerm, SidelobeTerm, Stiff


class Settings(NamedTuple):
    """One layer's settings, each (B, 1, 1). `DIALS` says what each does."""

    rho: Tensor
    gamma: Tensor
    excess: Tensor
    ease: Tensor
    size: Tensor
    secant: Tensor
    trust: Tensor
    momentum: Tensor
    whiten: Tensor
    beams: Tensor
    cohere: Tensor
    damp: Tensor
    damp_again: Tensor


# A dial at 0 switches its part off.
DIALS = {
    "rho": Dial(0.0, 0.3),  # the log of the update's loading
    "gamma": Dial(0.0, 1.5),  # added to the logit of γ
    "excess": Dial(0.0, 0.8),  # how far above the target the gradient aims
    "ease": Dial(0.0, 1.5),  # the log of a factor on the weight of nulls and stop bands
    "size": Dial(0.0, 0.7),  # the log of a factor on the step, outside what is remembered
    "secant": Dial(0.6, 0.4),  # the last secant's say in that step's size
    "trust": Dial(0.8, 0.4),  # in the remembered pairs: 1 is L-BFGS
    "momentum": Dial(0.2, 0.3),  # the weight of the last step
    "whiten": Dial(-0.25, 0.7),  # the power of the waveform's spectrum that filters the step
    "beams": Dial(0.0, 0.7),  # how much more the step moves along the strongest beams
    "cohere": Dial(0.0, 0.2),  # the push toward those beams, over the step's size
    "damp": Dial(1.0, 0.5),  # how much of the step is taken out where a term is stiff
    "damp_again": Dial(1.0, 0.5),
}

_MEMORY = 4  # pairs of a step and the gradient's change
_FIRST_STEP = 0.4  # radians, rms
_MOST_GROWTH = 4.5  # of a step over the last
_LEAST_COSINE = 0.1  # between a step and its change, which bounds a flat or concave pair's say
_LOG_SIZE_LIMIT = 30
_DENSITY_FLOOR = 0.1  # of a flat spectrum, so that a notch is not amplified without end
_INWARD_FLOOR = 0.02
_SKETCHED = 8  # antennas, about, whose correlations with all the others give the strongest beams

_KNOTS = (0.0, 0.035, 0.15, 0.4, 0.7, 0.9, 1.0)  # in depth
_TRAITS = 20
_USUAL_ANTENNAS, _USUAL_SAMPLES, _USUAL_ZONE_GAP = 16, 64, 0.75  # those of `focus`
_FOCUSING_SLOPE, _COHERENCE_SLOPE = 3, 4
KIND_GAIN, _DIFFERENCE_GAIN = 0.8, 0.5


class _Pairs(NamedTuple):
    """The last few, oldest first, each (B, pairs, M·N)."""

    steps: Tensor  # s
    changes: Tensor  # y, of the gradient
    shaped_changes: Tensor  # of the preconditioned gradient
    lengths: Tensor  # ‖s‖·‖y‖, (B, pairs, 1)

    def followed_by(self, new: "_Pairs") -> "_Pairs":
        both = zip(self, new, strict=True)
        return _Pairs(*(torch.cat([old[:, 1 - _MEMORY :], last], 1) for old, last in both))


class _Slope(NamedTuple):
    """The gradient in the phases, plain and preconditioned. Each is (B, 1, M·N)."""

    gradient: Tensor
    shaped: Tensor  # by the preconditioners


class _History(NamedTuple):
    unit: Tensor  # the size of the first gradient
    slope: _Slope
    step: Tensor
    log_size: Tensor
    pairs: _Pairs | None


class General(Model):
    """Each setting is piecewise linear in depth, and affine in traits of the problem and start."""

    settings = Settings._fields
    builds_start = True

    def shape(self, layers: int) -> tuple[int, ...]:
        return _TRAITS, len(_KNOTS), len(self.settings)

    def require_support(self, problem: Problem, objective: Objective, rows: int) -> None:
        objective.require("The unrolled model general", lambda term: term.is_smooth, ["require"])
        require_room("This network", problem, objective, rows, (14 + 3 * _MEMORY))

    def table(self, weights: Tensor, objective: Objective, x: Tensor) -> Tensor:
        return (_traits(objective, x)[:, :, None, None] * weights).sum(1)

    def by_layer(self, table: Tensor, layers: int) -> Tensor:
        turned = zip(DIALS.values(), table.unbind(-1), strict=True)
        return between_knots(torch.stack([dial.at(s) for dial, s in turned], -1), _KNOTS, layers)

    def layer(self, objective: Objective, state: State, setting: Tensor) -> tuple[State, Tensor]:
        (x, past), learned = state, Settings(*setting[:, :, None, None].unbind(1))
        value, euclidean = objective.evaluate(x, _weights(objective, learned), learned.excess)
        conjugate = conjugated(x)
        gradient = (conjugate * euclidean).imag
        unit = rms(gradient) if past is None else past.unit
        gradient, beams = gradient / unit, _strongest_beams(x, conjugate)
        shaped = _preconditioned(gradient, x, conjugate, beams, objective, learned)
        slope = _Slope(_flat(gradient), _flat(shaped))
        step, log_size, pairs = _step(slope, past, learned)
        inward = _flat((conjugate * (beams @ (beams.mH @ x))).imag)
        step = step.addcmul(learned.cohere * rms(step) / (rms(inward) + _INWARD_FLOOR), inward)
        loading = learned.rho.exp()
        moved = update(x, x * (-1j * step.view(x.shape)), loading)
        turned = torch.atan(step / loading)  # what the update did to each phase
        return State(moved, _History(unit, slope, turned, log_size, pairs)), value


def _weights(objective: Objective, learned: Settings) -> list[Tensor]:
    weights = objective.weights_at(shifted(objective.gamma, learned.gamma.flatten()))
    return [
        weight if term.stiff is None else weight * learned.ease.flatten().exp()
        for weight, term in zip(weights, objective.terms, strict=True)
    ]


def _strongest_beams(x: Tensor, conjugate: Tensor) -> Tensor:
    """Return a few columns U of X·Xᴴ, as (B, M, r), scaled to a norm of 1.

    U·Uᴴ then weighs each beam by the square of its power.
    """
    columns = x @ conjugate[:, :: max(1, x.shape[1] // _SKETCHED)].mT
    return columns * (1 / (rms(columns) * math.sqrt(columns.shape[1] * columns.shape[2])))


def _preconditioned(
    gradient: Tensor,
    x: Tensor,
    conjugate: Tensor,
    beams: Tensor,
    objective: Objective,
    learned: Settings,
) -> Tensor:
    """Filter the gradient over antennas and bins, as a move of the samples, and return phases.

    Coming back to the phases undoes about half of any damping, so that is done twice.
    """
    stiff = [term.stiff for term in objective.terms if term.stiff is not None]
    move = x * gradient
    move = torch.baddbmm(move, beams * learned.beams, beams.mH @ move)
    density = power(torch.fft.fft(x)).mean(1, keepdim=True) / x.shape[2]
    whitening = (density + _DENSITY_FLOOR) ** learned.whiten
    shaped = (conjugate * _damped(move, stiff, learned.damp, whitening)).real
    if not stiff:
        return shaped
    return (conjugate * _damped(x * shaped, stiff, learned.damp_again, None)).real


def _damped(move: Tensor, stiff: list[Stiff], share: Tensor, response: Tensor | None) -> Tensor:
    """Remove `share` of a step's stiff parts, and filter its other bins by `response`."""
    for beams, bins in stiff:
        if beams is not None:
            beams = beams.repeat(len(move) // len(beams), 1, 1)
            move = torch.baddbmm(move, beams.mH * -share, beams @ move)
        if bins is not None:
            response = (1 if response is None else response) * (1 - bins) + (1 - share) * bins
    return move if response is None else torch.fft.ifft(torch.fft.fft(move) * response)


def _step(
    slope: _Slope, past: _History | None, learned: Settings
) -> tuple[Tensor, Tensor, _Pairs | None]:
    """Return the step in the phases, the log of the plain gradient step's size, and the pairs."""
    if past is None:
        log_size = (_FIRST_STEP / rms(slope.shaped)).log()
        return -_size(log_size, learned) * slope.shaped, log_size, None
    change, shaped_change = slope.gradient - past.slope.gradient, slope.shaped - past.slope.shaped
    last_length = rms(past.step)
    new = _Pairs(past.step, change, shaped_change, last_length * rms(change) * change.shape[-1])
    pairs = new if past.pairs is None else past.pairs.followed_by(new)
    log_size = torch.lerp(past.log_size, (last_length / rms(shaped_change)).log(), learned.secant)
    newton = _two_loops(slope, pairs, _size(log_size, learned), learned.trust)
    step = learned.momentum * past.step - newton
    growth = rms(step) / (_MOST_GROWTH * last_length)
    return step / torch.hypot(growth, torch.ones_like(growth)), log_size, pairs


def _two_loops(slope: _Slope, pairs: _Pairs, size: Tensor, trust: Tensor) -> Tensor:
    """Apply L-BFGS's two loops as two triangular solves, with each 1/(s·y) times `trust`."""
    products = pairs.steps @ pairs.changes.mT
    cosines = products.diagonal(0, 1, 2)[..., None] / pairs.lengths
    curvatures = (cosines.square() + _LEAST_COSINE**2).sqrt() * pairs.lengths
    inverse_curvatures = trust.clamp_min(0) / curvatures
    solve = partial(torch.linalg.solve_triangular, unitriangular=True)
    slopes = inverse_curvatures * (pairs.steps @ slope.gradient.mT)
    on_changes = solve(inverse_curvatures * products, slopes, upper=True)
    plain = size * torch.baddbmm(slope.shaped, on_changes.mT, pairs.shaped_changes, alpha=-1)
    left = on_changes - inverse_curvatures * (pairs.changes @ plain.mT)
    on_steps = solve(inverse_curvatures * products.mT, left, upper=False)
    return torch.baddbmm(plain, on_steps.mT, pairs.steps)


def _size(log_size: Tensor, learned: Settings) -> Tensor:
    return (log_size + learned.size).clamp_max(_LOG_SIZE_LIMIT).exp()


def _flat(values: Tensor) -> Tensor:
    return values.reshape(len(values), 1, -1)


def _traits(objective: Objective, x: Tensor) -> Tensor:
    """Return the 20 features (B, 20) of a problem and its start that the settings depend on.

    The first say of which kind they are, and the rest how they differ from that kind in size.
    """
    batch, antennas, samples = x.shape
    pattern, sidelobes = objective.find(PatternTerm), objective.find(SidelobeTerm)
    others = [term.stiff for term in objective.terms if term not in (pattern, sidelobes)]
    zero = x.real.new_zeros(batch)
    coverage = zero if sidelobes is None else sidelobes.coverage
    has_pattern = float(pattern is not None)
    at_foci = float(isinstance(pattern, FocusGain))
    focusing = zero + at_foci
    if pattern is not None and not at_foci:
        focusing = zero + torch.tanh(_FOCUSING_SLOPE * pattern.level / samples)
    flattening, is_steered = has_pattern - focusing, _coherence(x)
    kinds: list[Tensor | float] = [
        1.0,
        focusing,
        flattening,
        at_foci,
        isinstance(pattern, BandMean),
        (1 - has_pattern) * (1 - coverage),
        (1 - has_pattern) * coverage,
        sidelobes is not None and sidelobes.is_at_foci,
        any(stiff is not None and stiff.beams is not None for stiff in others),
        any(stiff is not None and stiff.bins is not None for stiff in others),
        any(stiff is None for stiff in others),
        is_steered * (focusing - at_foci),
        is_steered * flattening,
        is_steered * at_foci,
        (1 - has_pattern) * _chirpiness(x),
    ]
    differences: list[Tensor | float] = [
        focusing * octaves(antennas / _USUAL_ANTENNAS),
        flattening * (octaves(antennas / _USUAL_ANTENNAS) + 1) / 2,
        octaves(samples / _USUAL_SAMPLES),
        2 * objective.gamma - 1,
        coverage - (1 - _USUAL_ZONE_GAP * focusing),
    ]
    scaled = [KIND_GAIN * kind for kind in kinds]
    scaled += [_DIFFERENCE_GAIN * has_pattern * difference for difference in differences]
    return torch.stack([zero + trait for trait in scaled], -1)


def _coherence(x: Tensor) -> Tensor:
    """Return a feature that is near 1 where the antennas send the same few codes, and else 0."""
    _, antennas, samples = x.shape
    overlap = power(x[:, :: max(1, antennas // _SKETCHED)] @ x.mH).mean((1, 2)) / samples**2
    return torch.tanh(_COHERENCE_SLOPE * (overlap - 1 / antennas - 1 / samples).clamp_min(0))


def _chirpiness(x: Tensor) -> Tensor:
    """Return a feature that is near 1 for chirps, whose phase has a constant second difference."""
    turns = x[..., 1:] * x[..., :-1].conj()
    bends = (turns[..., 1:] * turns[..., :-1].conj()).sum(-1)
    return power(bends).mean(-1) / x.shape[-1] ** 2
