"""What an engineer would transmit without a solver."""

import numpy as np

import nfunroll as nf
from experiments.reference.definitions import steering
from nfunroll.starts.textbook import zadoff_chu


def steered_zadoff_chu(scene: nf.Scene) -> np.ndarray:
    """A Zadoff–Chu code of its own for each focus in turn, steered there with true delays."""
    samples, count = scene.band.samples, len(scene.foci)
    x = np.zeros((len(scene.array), samples), complex)
    for index, turn in enumerate(np.array_split(np.arange(samples), count)):
        codes, focus = zadoff_chu(count, len(turn)), scene.foci[index]
        assert codes is not None
        hertz = scene.band.carrier_hz + np.fft.fftfreq(len(turn)) * scene.band.bandwidth_hz
        weights = steering(scene, focus.cell, hertz).conj().T
        x[:, turn] = np.fft.ifft(weights * np.fft.fft(codes[index]))
    return np.exp(1j * np.angle(x))
