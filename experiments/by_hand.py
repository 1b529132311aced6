"""What an engineer would transmit without a solver."""

import numpy as np

import nfunroll as nf
from experiments.definitions import steering
from nfunroll.solvers.textbook import zadoff_chu


def steered_zadoff_chu(scene: nf.Scene) -> np.ndarray:
    """One Zadoff–Chu code, steered with true delays to each focus for its share of the time."""
    samples = scene.band.samples
    code = zadoff_chu(1, samples)
    assert code is not None
    turn, x = (
        np.arange(samples) * len(scene.foci) // samples,
        np.zeros((len(scene.array), samples), complex),
    )
    for index, focus in enumerate(scene.foci):
        weights = steering(scene, focus.angle_deg, focus.range_m, scene.band.frequencies_hz).conj()
        x[:, turn == index] = np.fft.ifft(weights.T * np.fft.fft(code))[:, turn == index]
    return np.exp(1j * np.angle(x))
