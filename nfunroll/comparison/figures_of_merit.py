"""The few figures that a comparison keeps of every waveform, from the solvers' fast operators."""

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.tracing import full_precision
from nfunroll.problem import Problem
from nfunroll.terms.focus_gain import BoxGains, Gains
from nfunroll.terms.prepared import objective_of
from nfunroll.terms.quadratic import LinkTerm
from nfunroll.terms.term import SidelobeTerm


@torch.no_grad()
def main_metrics(problem: Problem, x: Tensor) -> dict[str, np.ndarray]:
    """Return each added term's value, any `sum_rate`, the `wisl` and the `min_gain`, each (B,)."""
    with full_precision(problem.device):
        objective, metrics = objective_of(problem), {}
        added = objective.terms[len(objective.terms) - len(problem.penalties) :]
        rates = [t.sum_rates(x) for t in added if isinstance(t, LinkTerm) and t.noise is not None]
        if rates:
            metrics["sum_rate"] = torch.stack(rates).sum(0)
        metrics |= {p.name: term.value(x) for p, term in zip(problem.penalties, added, strict=True)}
        if (sidelobes := objective.find(SidelobeTerm)) is not None:
            metrics["wisl"] = sidelobes.with_order(2).value(x)
        if (foci := problem.foci) is not None:
            gains = Gains(problem) if foci.spots is None else BoxGains(problem, foci.spots, True)
            metrics["min_gain"] = gains(x)[0].amin(-1)
    return {name: values.double().numpy(force=True) for name, values in metrics.items()}
