"""The `rho_gamma` model: the printed update, with ρ and γ learned in each layer.

Layer k has two weights, a and b. It takes x ← phase(eᵃ·(λ + 2)·x − R(x)·x), where R is formed at
the trade-off whose logit is b more than that of the problem's γ. With no radar the paper's 2 is 0.
A third weight, if it has one, is the log of a factor on the terms that γ does not weigh.
"""

from dataclasses import replace

import torch
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll.layers.cypmli import Step, require_support
from nfunroll.layers.model import Model, State, shifted
from nfunroll.layers.parameters import PAPER_RHO
from nfunroll.problem import Problem
from nfunroll.terms.objective import Objective
from nfunroll.terms.paper_matrix import LOADINGS


class RhoGamma(Model):
    """The printed update, with λ + ρ and the odds of γ each scaled by a learned factor.

    Untrained, it is `exact` with the same `loading` and the default ρ.
    """

    def __init__(self, loading: str = "bound", learns_penalty_factor: bool = False) -> None:
        self.loading = check.choice("loading", loading, LOADINGS)
        self.settings = ("rho", "gamma", "penalty_factor")[: 2 + learns_penalty_factor]

    def shape(self, layers: int) -> tuple[int, ...]:
        return layers, len(self.settings)

    def require_support(self, problem: Problem, objective: Objective, rows: int) -> None:
        who = "The unrolled model rho_gamma"
        require_support(who, problem, objective, rows, self.loading, rounds=False)

    def table(self, weights: Tensor, objective: Objective, x: Tensor) -> Tensor:
        return weights.expand(len(x), -1, -1)

    def step(self, objective: Objective, setting: Tensor) -> Step:
        """Return the step of a layer that has those settings (B, 2 or 3)."""
        log_loading, log_odds, *log_factor = setting.unbind(-1)
        rho = setting.new_full((1,), float(PAPER_RHO)) if objective.has_radar else None
        gamma = shifted(objective.gamma, log_odds)
        factor = log_factor[0].exp() if log_factor else None
        return Step(self.loading, rho, log_loading.expm1(), gamma, factor=factor)

    def over_eigenvalue(self, objective: Objective, x: Tensor, table: Tensor) -> Tensor:
        """Return the ρ / λ (layers, B) with which `loading=eig` would take the same steps."""
        ratios = []
        for setting in table.unbind(1):
            step = self.step(objective, setting)
            loading = step.parts(objective, x, x).loading
            eigenvalue = replace(step, loading="eig", rho=None).parts(objective, x, x).loading
            ratios.append((loading + step.coupling(loading)) / eigenvalue - 1)
            x = step(objective, x, x)[0]
        return torch.stack(ratios)

    def layer(self, objective: Objective, state: State, setting: Tensor) -> tuple[State, Tensor]:
        x, value = self.step(objective, setting)(objective, state.x, state.x)
        return State(x), value
