"""What an unrolled model is, and the one that learns ρ and γ alone.

A model's weights give each problem a table of settings, (B, knots, settings), which is spread
over the layers. Settings of 0 are the untrained model.
"""

from typing import NamedTuple, Protocol, TypeVar

from torch import Tensor

from nfunroll.backend import Backend
from nfunroll.solvers.cypmli import Step, require_matrix
from nfunroll.terms.objective import Objective

PAPER_RHO = 2.0


class HasWaveform(Protocol):
    @property
    def x(self) -> Tensor: ...


State = TypeVar("State", bound=HasWaveform)


class Model(Protocol[State]):
    """A kind of layer, with the state that it hands to the next."""

    @property
    def settings(self) -> tuple[str, ...]: ...

    def shape(self, layers: int) -> tuple[int, ...]:
        """Of the weights."""

    def require_support(self, backend: Backend, objective: Objective, rows: int) -> None:
        """Refuse a term that it cannot serve, or more rows than fit in memory."""

    def table(self, weights: Tensor, objective: Objective, x: Tensor) -> Tensor:
        """(B, knots, settings)."""

    def by_layer(self, table: Tensor, layers: int) -> Tensor:
        """(B, layers, settings)."""

    def start(self, x: Tensor) -> State: ...

    def layer(self, objective: Objective, state: State, setting: Tensor) -> tuple[State, Tensor]:
        """The next state, and the objective of this one."""


class _Waveform(NamedTuple):
    x: Tensor


class RhoGamma:
    """The printed update, with λ + ρ and the odds of γ each scaled by a learned factor.

    Untrained, it is `exact` with `loading=bound` and the paper's ρ = 2.
    """

    settings = ("rho", "gamma")

    def shape(self, layers: int) -> tuple[int, ...]:
        return layers, len(self.settings)

    def require_support(self, backend: Backend, objective: Objective, rows: int) -> None:
        require_matrix("The unrolled model rho_gamma", backend, objective, rows, "bound")

    def table(self, weights: Tensor, objective: Objective, x: Tensor) -> Tensor:
        return weights.expand(len(x), -1, -1)

    def by_layer(self, table: Tensor, layers: int) -> Tensor:
        return table

    def start(self, x: Tensor) -> _Waveform:
        return _Waveform(x)

    def layer(
        self, objective: Objective, state: _Waveform, setting: Tensor
    ) -> tuple[_Waveform, Tensor]:
        rho, gamma = setting.unbind(-1)
        gamma = shifted(objective.gamma, gamma)
        step = Step("bound", rho.new_full((1,), PAPER_RHO), rho.expm1(), gamma)
        x, value = step(objective, state.x, state.x)
        return _Waveform(x), value


def shifted(gamma: Tensor, offset: Tensor) -> Tensor:
    """γ with `offset` added to its logit. 0 and 1 stay where they are."""
    odds = gamma * offset.exp()
    return odds / (odds + (1 - gamma))
