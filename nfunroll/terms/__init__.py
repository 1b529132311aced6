"""The objective as a list of terms. `term.py` has their interface, and `choice.py` the list.

Waveforms here are always a flat batch (B, M, N). A term f's `gradient` is Wirtinger's derivative,
halved: ½·∂f/∂conj(x). In that scale the paper's R(x)·x stands for it, and autograd's is four times
as large. It is Euclidean, and `phase_gradient` takes it onto the unit circle.
"""
