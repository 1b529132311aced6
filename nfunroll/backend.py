"""A problem as the solvers, the metrics and training use it: flat batches and prepared terms."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll._support.memory import keep_heap, require_memory
from nfunroll._support.tracing import has_values, is_traced, own_precision
from nfunroll._support.types import Values
from nfunroll.errors import InputError
from nfunroll.operators.beam import Beam
from nfunroll.terms.choice import choose_limits, choose_terms
from nfunroll.terms.inputs import Inputs
from nfunroll.terms.objective import Objective

_BASE_NANOSECONDS = 60.0  # a solver's own work on each sample


class FlatBatch(NamedTuple):
    objective: Objective  # for just these rows
    x: Tensor  # (rows, M, N)
    leading: tuple[int, ...]  # the shape that the rows had

    def restored(self, rows: Tensor) -> Tensor:
        return rows.reshape(self.leading + tuple(rows.shape[1:]))


class Backend:
    """Builds a problem's terms on first use, and keeps them unless a gradient flows through them.

    Args:
        parent: that of a problem which differs in its target alone, and whose work is reused.
    """

    def __init__(self, inputs: Inputs, parent: "Backend | None" = None) -> None:
        self.inputs, self._parent = inputs, parent
        self.size = inputs.asked.antennas * inputs.asked.samples
        self._kept: Objective | None = None
        self._is_checked = False

    def objective(self) -> Objective:
        """For one waveform of each problem."""
        if self._kept is not None:
            return self._kept
        if is_traced():
            return self._build()
        keep_heap()
        with own_precision(self.inputs.asked.device):
            if self.inputs.requires_grad:
                return self._build()
            with torch.inference_mode(False):  # or it could not be used in training later
                self._kept = self._build()
        return self._kept

    def prepare_early(self) -> None:
        """Some terms are prepared with NumPy, which `torch.compile` could not follow later."""
        inputs = self.inputs
        asked = inputs.asked
        needs_host = inputs.beyond_the_papers_sidelobes() or asked.nulls or asked.require
        if (needs_host or asked.match == "foci") and not (inputs.requires_grad or is_traced()):
            self.objective()

    def flatten(self, x: Values, name: str = "x") -> FlatBatch:
        x, batch = self.waveforms(name, x), self.inputs.asked.batch_shape
        last = x.shape[-3:-2]
        if batch and batch != (1,) and last not in ((), (1,), batch):
            raise InputError(
                f"{name} has shape {tuple(x.shape)}, but the problem is a batch of {batch[0]}. "
                "Give one waveform, or one for each."
            )
        leading = tuple(torch.broadcast_shapes(x.shape[:-2], batch))
        flat = x.expand(*leading, -1, -1).reshape(-1, *x.shape[-2:])
        objective = self.objective().repeated(len(flat) // math.prod(batch))
        if not is_traced() and not self._is_checked and has_values(flat):
            for term in objective.terms:
                term.check(flat)
            self._is_checked = True
        return FlatBatch(objective, flat, leading)

    def waveforms(self, name: str, x: Values) -> Tensor:
        """(…, M, N), in the problem's precision and on its device."""
        # Tensors are not read here, so that a model's forward pass never waits for the device.
        x, asked = x if isinstance(x, Tensor) else check.tensor(name, x), self.inputs.asked
        expected = (asked.antennas, asked.samples)
        if x.shape[-2:] != expected or x.numel() == 0:
            mend = " Transpose it." if x.shape[-2:] == expected[::-1] else ""
            raise InputError(
                f"{name} must have shape (…, antennas, samples) = (…, {asked.antennas}, "
                f"{asked.samples}), not {tuple(x.shape)}.{mend}"
            )
        return x.to(asked.device, asked.dtype).resolve_conj()

    def random_phases(self, count: int, seed: int | np.random.Generator) -> Tensor:
        """(count, M, N). A start is the same on every device, and however many follow it."""
        asked = self.inputs.asked
        turns = np.random.default_rng(seed).random((count, asked.antennas, asked.samples))
        return torch.as_tensor(np.exp(2j * np.pi * turns)).to(asked.device, asked.dtype)

    def beampattern(self, x: Tensor) -> Tensor:
        """P of a flat batch: (B, N, K)."""
        steering = self.inputs.asked.steering
        return Beam(
            steering, self.inputs.real(0)[None, None], None, self.inputs.block_bytes
        ).pattern(x)

    def nanoseconds(self, objective: Objective) -> float:
        """Roughly what an iteration's arithmetic on one waveform takes on two cores."""
        return _BASE_NANOSECONDS * self.size + sum(term.nanoseconds for term in objective.terms)

    def require_memory(self, what: str, objective: Objective, rows: int, per_row: float) -> None:
        """Refuse work on `rows` waveforms that each hold `per_row` complex numbers of state."""
        if torch.compiler.is_compiling():
            return
        asked = self.inputs.asked
        held: float = math.prod(asked.steering.shape) if isinstance(asked.steering, Tensor) else 0
        held += 6 * asked.cells * asked.antennas + 1.5 * asked.target.numel()
        per_row += sum(term.memory for term in objective.terms)
        needed = (held + rows * per_row) * asked.dtype.itemsize
        needed += (4 if asked.device.type == "cpu" else 2) * self.inputs.block_bytes
        mend = "Use fewer starts, antennas, samples or cells."
        require_memory(what, needed, asked.device, asked.memory_gb, mend)

    def _build(self) -> Objective:
        inputs, parent = self.inputs, self._parent
        if parent is None or inputs.requires_grad:
            terms = choose_terms(inputs)
        else:
            terms = [term.retargeted(inputs) for term in parent.objective().terms]
        paper_unit = 2 * inputs.asked.samples / inputs.sidelobe_scale()
        gamma = inputs.real(inputs.asked.gamma).reshape(1)
        limits = choose_limits(inputs, terms)
        return Objective(terms, gamma, paper_unit, inputs.unit(), inputs.asked.phase_levels, limits)
