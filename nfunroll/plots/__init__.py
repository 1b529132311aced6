"""Figures, each a `matplotlib.figure.Figure`. Importing this package loads Matplotlib."""

from nfunroll.plots.beams import against_frequency, range_angle
from nfunroll.plots.progress import convergence, learned_schedule, training_loss
from nfunroll.plots.signals import ambiguity, correlations, phases, spectrum

__all__ = [
    "against_frequency",
    "ambiguity",
    "convergence",
    "correlations",
    "learned_schedule",
    "phases",
    "range_angle",
    "spectrum",
    "training_loss",
]
