"""A problem's tensors in the forms that terms are built from."""

import copy

import torch
from torch import Tensor

from nfunroll._support.memory import block_bytes
from nfunroll._support.tracing import has_values
from nfunroll.operators.spectra import in_bands
from nfunroll.scene.targets import cyclic
from nfunroll.specification import Foci, Specification


class Inputs:
    """It reads once, on the host, all that decides which operators the iterations use.

    Attributes:
        asked: what the user asked for.
        lags: those whose weight may be other than 0, rising.
        uniform: whether all lags have one weight.
    """

    def __init__(self, asked: Specification) -> None:
        self.asked = asked
        gamma = asked.gamma if isinstance(asked.gamma, float) else None
        self.uses_pattern, self.uses_sidelobes = gamma != 0, gamma != 1
        weights = asked.lag_weights
        self.lags, self.uniform = list(range(asked.samples)), False
        if _is_constant(weights):
            self.lags = weights.nonzero().flatten().tolist() or [0]
            self.uniform = bool((weights == weights[0]).all())
        self._is_flat = _is_flat(asked.target)

    def moved(self, asked: Specification) -> "Inputs":
        """For the same problem on another device."""
        other = copy.copy(self)
        other.asked = asked
        return other

    def with_target(self, asked: Specification) -> "Inputs":
        """For a problem that differs from this one in its target alone."""
        other = self.moved(asked)
        other._is_flat = _is_flat(asked.target)
        return other

    @property
    def requires_grad(self) -> bool:
        asked = self.asked
        tensors = (asked.steering, asked.target, asked.lag_weights, asked.cell_weights, asked.gamma)
        places = [*(asked.foci.steerings if asked.foci else ()), *(asked.nulls or ())]
        return any(getattr(value, "requires_grad", False) for value in (*tensors, *places))

    @property
    def foci(self) -> Foci:
        assert self.asked.foci is not None
        return self.asked.foci

    @property
    def is_pulse(self) -> bool:
        return self.asked.correlation == "aperiodic"

    @property
    def signals(self) -> int:
        """How many sequences have their sidelobes counted."""
        return len(self.foci.gains) if self.asked.sidelobes_of == "foci" else self.asked.antennas

    @property
    def like(self) -> Tensor:
        """A tensor in the problem's precision, on its device."""
        return torch.empty(0, dtype=self.asked.dtype, device=self.asked.device)

    def beyond_the_papers_sidelobes(self) -> list[str]:
        """The settings that make them other than the paper's."""
        asked = self.asked
        settings = {
            "correlation=periodic": not self.is_pulse,
            "doppler (max_speed_mps)": asked.doppler > 0,
            "sidelobes_of=foci": asked.sidelobes_of == "foci",
        }
        return [name for name, is_set in settings.items() if is_set]

    @property
    def block_bytes(self) -> int:
        return block_bytes(self.asked.device, self.asked.memory_gb)

    def real(self, value: object) -> Tensor:
        """In the problem's precision, on its device."""
        asked = self.asked
        dtype = torch.float32 if asked.dtype == torch.complex64 else torch.float64
        if isinstance(value, int | float):
            return torch.full((1,), value, dtype=dtype, device=asked.device)
        if not isinstance(value, Tensor):
            value = torch.as_tensor(value, dtype=torch.float64)
        return value.to(asked.device, dtype)

    def target(self) -> Tensor:
        """P̂ as (N or 1, B or 1, K), and 0 in the stop bands."""
        asked = self.asked
        target = asked.target.reshape(-1, *torch.atleast_2d(asked.target).shape[-2:])
        target = self.real(target[:, :1] if self._is_flat else target).transpose(0, 1)
        if asked.stop_bands:
            target = target * self.real(~in_bands(asked.stop_bands, asked.samples))[:, None, None]
        return target.contiguous()

    def cell_weights(self) -> Tensor | None:
        weights = self.asked.cell_weights
        return None if weights is None else self.real(weights)

    def energy(self, target: Tensor) -> Tensor:
        """Σ w·P̂² of each problem."""
        squares, weights = target.square(), self.cell_weights()
        if weights is not None:
            squares = squares * weights
        return squares.sum(-1).T.contiguous().mean(-1) * self.asked.samples

    def signed_lags(self) -> tuple[list[int], Tensor]:
        """Each weighted lag of either sign, once, and its ω²."""
        samples, squares = self.asked.samples, self.real(self.asked.lag_weights).square()
        if self.is_pulse:
            lags = sorted({*self.lags, *(-lag for lag in self.lags)})
        else:
            lags = sorted({*self.lags, *(-lag % samples for lag in self.lags)})
            squares = cyclic(squares)
        return lags, squares[torch.tensor(lags).abs().to(squares.device)]

    def random_wisl(self) -> Tensor:
        """W₀, the mean W of random phases: (1,)."""
        signals, samples = self.signals, self.asked.samples
        squares = self.real(self.asked.lag_weights).square()
        if self.is_pulse:
            overlaps = torch.arange(samples, 0, -1, device=squares.device)
            off_zero = squares[1:] @ (2 * signals**2 * overlaps[1:]).to(squares)
        else:
            off_zero = cyclic(squares)[1:].sum() * (signals**2 * samples)
        return or_one(off_zero + squares[0] * (signals * (signals - 1) * samples))

    def sidelobe_scale(self) -> Tensor:
        """What multiplies W, but for 1 − γ."""
        is_paper = self.asked.scaling == "paper"
        return self.real(2 * self.asked.samples) if is_paper else 1 / self.random_wisl()

    def unit(self) -> Tensor:
        """What 1 in a normalized objective is in this one."""
        return self.sidelobe_scale() * self.random_wisl()


def or_one(scale: Tensor) -> Tensor:
    """A term that cannot be scaled has weight 0, so any finite scale will do."""
    return torch.where(scale > 0, scale, 1).reshape(-1)


def _is_constant(tensor: Tensor) -> bool:
    return has_values(tensor) and not tensor.requires_grad


def _is_flat(target: Tensor) -> bool:
    """Whether every bin has the same target."""
    return target.ndim > 1 and _is_constant(target) and bool((target == target[..., :1, :]).all())
