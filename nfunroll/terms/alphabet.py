"""The distance from an alphabet of phases, which a solver adds to draw a waveform onto it."""

from torch import Tensor

from nfunroll.terms.term import Evaluation, Term


class Pinning(Term):
    """The mean of 1 − cos(levels·arg x), which is 0 on the alphabet alone."""

    name = "phase_levels"

    def __init__(self, levels: int, scale: Tensor) -> None:
        self.levels, self.scale = levels, scale

    def evaluate(self, x: Tensor) -> Evaluation:
        angle = self.levels * x.angle()
        gradient = x * angle.sin() * (0.25j * self.levels / x[0].numel())
        return Evaluation(1 - angle.cos().mean((1, 2)), gradient)
