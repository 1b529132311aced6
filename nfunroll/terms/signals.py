"""The signals whose sidelobes count: those of the antennas, or those that arrive at the foci."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from nfunroll._support.cost import Cost, beams_cost
from nfunroll._support.types import WithAdjoint
from nfunroll.operators.phases import power
from nfunroll.operators.spectra import PULSE_BINS
from nfunroll.problem import Problem
from nfunroll.problem.tensors import foci_of
from nfunroll.terms.boxes import Boxes
from nfunroll.terms.cache import arrivals_of


class Signals:
    """The sequences whose sidelobes count: the antennas', or what arrives at the foci.

    What arrives is scaled to the energy N at each focus. Where the foci are spots it is taken at
    their nodes, of which the centres come first.

    Attributes:
        count, length: how many there are, and how long. A wideband pulse lies on a long circle.
        boxes: the way from the nodes to the spots' points, if there are spots.
    """

    def __init__(self, problem: Problem) -> None:
        self.count, self.length, self.cost = problem.antennas, problem.samples, Cost()
        self._samples, self._arrivals = problem.samples, None
        self.boxes: Boxes | None = None
        if problem.sidelobes_of == "foci":
            bins = PULSE_BINS if problem.is_pulse else None
            self._arrivals = arrivals = arrivals_of(problem, bins, "nodes")
            self.count, self.length = arrivals.points, arrivals.bins
            self.cost = beams_cost(arrivals.beams, problem.antennas, problem.samples)
            if spots := foci_of(problem).spots:
                self.boxes = Boxes(problem, spots)

    @property
    def are_of_antennas(self) -> bool:
        return self._arrivals is None

    def __call__(self, x: Tensor) -> WithAdjoint:
        """Return the signals (B, count, length), and the map from their gradient to that on x."""
        arrivals, boxes = self._arrivals, self.boxes
        if arrivals is None:
            return WithAdjoint(x, lambda gradient: gradient)
        raw = torch.fft.ifft(arrivals.spectra(x))
        energies = power(raw if boxes is None else raw[:, : boxes.foci]).sum(-1, keepdim=True)
        factor = (self._samples / energies.clamp_min(1e-20)).sqrt()
        factor = factor if boxes is None else boxes.spread_over_nodes(factor)
        signals = raw * factor

        def back(gradient: Tensor) -> Tensor:
            along = (signals.conj() * gradient).real.sum(-1, keepdim=True) / self._samples
            if boxes is not None:  # only a centre's energy scales its box
                along = pad(boxes.summed_by_focus(along), (0, 0, 0, along.shape[1] - boxes.foci))
            on_raw = (gradient - signals * along) * factor
            return arrivals.back(torch.fft.fft(on_raw, norm="forward"))

        return WithAdjoint(signals, back)
