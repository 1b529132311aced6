"""The `steered` model: a radar's learned codes, steered to the foci, and a few plain layers.

What takes a solver hundreds of iterations is the codes that should arrive at the foci, and those
hardly depend on where the foci are. So they are learned once. The layers then only correct what is
particular to a scene: the power that one beam leaks to the other foci, and on the nulls.
"""

import json
from typing import Any

import torch
from torch import Tensor, nn

from nfunroll.errors import InputError
from nfunroll.layers.cypmli import update
from nfunroll.layers.model import Copies, Dial, Model, State, shifted
from nfunroll.layers.trained_for import require_trained_for
from nfunroll.operators.phases import rms
from nfunroll.problem import Problem
from nfunroll.problem.tensors import foci_of, like
from nfunroll.starts.beams import sent_to_foci, shared_beams, steered
from nfunroll.terms.costs import require_room
from nfunroll.terms.objective import Objective

_LOADING = 3.0  # untrained, over the 1/(M·N) by which a normalized objective's curvature falls
_MOMENTUM, _SECANT = Dial(0.5, 0.5), Dial(0.3, 0.5)


class Steered(Model):
    """x ← phase(ρ·x − ∇ + momentum), with the gradient ∇ taken at this layer's γ.

    ρ leans, by the power `secant`, toward the curvature along the last step: that differs from
    scene to scene, most of all where two foci share a beam. `others` is the log of a factor on
    the terms that γ does not weigh, such as the nulls.
    """

    settings = ("rho", "gamma", "momentum", "secant", "others")
    builds_start = learns_codes = True

    def shape(self, layers: int) -> tuple[int, ...]:
        return layers, len(self.settings)

    def require_support(self, problem: Problem, objective: Objective, rows: int) -> None:
        objective.require("The unrolled model steered", lambda term: term.is_smooth, ["require"])
        require_room("This network", problem, objective, rows, 10)

    def table(self, weights: Tensor, objective: Objective, x: Tensor) -> Tensor:
        return weights.expand(len(x), -1, -1)

    def layer(self, objective: Objective, state: State, setting: Tensor) -> tuple[State, Tensor]:
        x, past = state
        rho, gamma, momentum, secant, others = setting[:, :, None, None].unbind(1)
        trade_off = shifted(objective.gamma, gamma.flatten())
        weights = objective.weights_at(trade_off, others.flatten().exp())
        value, euclidean = objective.evaluate(x, weights)
        gradient = (x.conj() * euclidean).imag * (x[0].numel() / objective.unit)  # in the phases
        step = gradient / (_LOADING * rho.exp())
        if past is not None:
            last_step, last_gradient = past
            curvature = rms(gradient - last_gradient) / rms(last_step)
            step = step * (_LOADING / curvature) ** _SECANT.at(secant)
            step = step + _MOMENTUM.at(momentum) * last_step
        return State(update(x, 1j * x * step, torch.ones_like(value)), (step, gradient)), value


class Codebook(nn.Module):
    """The codes for each number of foci. Before it has any, it sends chirps in turn.

    Attributes:
        codes: (Σ counts, N, 2), real and imaginary: one count's rows after another's.
        radar: what they were learned for, with its `counts` of foci.
    """

    def __init__(self, codes: Tensor | None = None, radar: dict[str, Any] | None = None) -> None:
        super().__init__()
        self.codes = nn.Parameter(torch.zeros(0) if codes is None else codes)
        self.radar, self._codes_there = radar or {}, Copies()

    def hold(self, codes: Tensor, radar: dict[str, Any]) -> None:
        """Take other codes into the same parameter, which an optimiser may already have."""
        self.codes.data, self.codes.grad = codes.detach().to(self.codes, copy=True), None
        self.radar = radar

    def get_extra_state(self) -> Tensor:
        """Return the radar as bytes of JSON, so that a `state_dict` holds nothing but tensors."""
        return torch.tensor(list(json.dumps(self.radar).encode()), dtype=torch.uint8, device="cpu")

    def set_extra_state(self, state: Tensor) -> None:
        self.radar = json.loads(bytes(state.to(torch.uint8).tolist()))

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *others: Any) -> None:
        """Take the shape of the stored codes, which a new network cannot know."""
        codes, radar_key = state.get(f"{prefix}codes"), f"{prefix}_extra_state"
        if isinstance(codes, Tensor) and codes.shape != self.codes.shape:
            if radar_key not in state:
                raise InputError(
                    "this state_dict has codes, but does not say for which radar. Open its "
                    "checkpoint with UnrolledCyPMLI.load."
                )
            self.hold(codes, {})
        super()._load_from_state_dict({radar_key: self.get_extra_state()} | state, prefix, *others)

    def forward(self, problem: Problem) -> Tensor:
        """Steer the codes to the problem's foci, which gives the start (B or 1, M, N)."""
        require_trained_for(self.radar, problem)
        if not self.radar:
            return steered(problem, [0], in_turn=True)
        codes = torch.view_as_complex(self._codes_there.of(self.codes, like(problem).real))
        count = len(foci_of(problem).gains)
        serves_fewer = all(fewer in self.radar["counts"] for fewer in range(1, count))
        if problem.sidelobes_of == "foci" or not serves_fewer:
            first = self._first_row(count)
            return sent_to_foci(problem, codes[first : first + count])
        # Foci that need no codes of their own count as one where they share a beam.
        beams, in_step = shared_beams(problem)
        first = self._first_row(beams.amax(-1, keepdim=True) + 1)
        return sent_to_foci(problem, codes[first + beams] * in_step[..., None])

    def _first_row(self, count: int | Tensor) -> int | Tensor:
        """Return the first row of the codes for `count` foci, which follow those for fewer."""
        return sum(other * (other < count) for other in self.radar["counts"])
