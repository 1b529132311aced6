"""The `rho_gamma` model: the printed update, with ρ and γ learned in each layer.

Layer k has two weights, a and b. It takes x ← phase(eᵃ·(λ + 2)·x − R(x)·x), where R is formed at
the trade-off whose logit is b more than that of the problem's γ.
"""

from torch import Tensor

from nfunroll.layers.cypmli import Step, require_matrix
from nfunroll.layers.model import Model, State, shifted
from nfunroll.problem import Problem
from nfunroll.terms.objective import Objective

PAPER_RHO = 2.0


class RhoGamma(Model):
    """The printed update, with λ + ρ and the odds of γ each scaled by a learned factor.

    Untrained, it is `exact` with `loading=bound` and the paper's ρ = 2.
    """

    settings = ("rho", "gamma")

    def shape(self, layers: int) -> tuple[int, ...]:
        return layers, len(self.settings)

    def require_support(self, problem: Problem, objective: Objective, rows: int) -> None:
        require_matrix("The unrolled model rho_gamma", problem, objective, rows, "bound")

    def table(self, weights: Tensor, objective: Objective, x: Tensor) -> Tensor:
        return weights.expand(len(x), -1, -1)

    def layer(self, objective: Objective, state: State, setting: Tensor) -> tuple[State, Tensor]:
        rho, gamma = setting.unbind(-1)
        gamma = shifted(objective.gamma, gamma)
        step = Step("bound", rho.new_full((1,), PAPER_RHO), rho.expm1(), gamma)
        x, value = step(objective, state.x, state.x)
        return State(x), value
