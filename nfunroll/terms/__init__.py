"""The objective as a list of terms. `term.py` has their interface, and `choice.py` the list.

Waveforms here are always a flat batch (B, M, N). A term's *pull* is half its derivative with
respect to conj(x), so for the paper's terms it is what R(x)·x should be.
"""
