"""Figures, each a `matplotlib.figure.Figure`. Importing this package loads Matplotlib."""

from nfunroll.plots.amplifiers import envelope
from nfunroll.plots.beams import against_frequency, range_angle
from nfunroll.plots.echoes import echo_image, range_profiles, range_speed
from nfunroll.plots.links import constellation
from nfunroll.plots.progress import convergence, learned_schedule, training_loss
from nfunroll.plots.signals import ambiguity, correlations, phases, spectrum
from nfunroll.plots.spread import tolerances

__all__ = [
    "against_frequency",
    "ambiguity",
    "constellation",
    "convergence",
    "correlations",
    "echo_image",
    "envelope",
    "learned_schedule",
    "phases",
    "range_angle",
    "range_profiles",
    "range_speed",
    "spectrum",
    "tolerances",
    "training_loss",
]
