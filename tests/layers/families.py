"""Families with the radar's terms, at sizes that conf/data/every_term.yaml does not hold."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

import nfunroll as nf
from nfunroll.training import Family

_STREET_ANTENNAS = 256


def like(
    name: str, antennas: int, samples: int, penalties: Sequence[nf.Penalty] = (), **keys: Any
) -> Family:
    changes = {"array.antennas": antennas, "band.samples": samples} | keys
    return Family(name, vary={key: [value] for key, value in changes.items()}, penalties=penalties)


def street(antennas: int, samples: int) -> Family:
    """Its ranges shrink with the Fraunhofer distance, and its zone with the code."""
    scale = (antennas / _STREET_ANTENNAS) ** 2
    return like(
        "street",
        antennas,
        samples,
        require=None,
        lags=[[0, samples // 10]],
        grid={"angles_deg": [-40, 0, 40], "ranges_m": [scale, 3 * scale]},
        target={"foci": [{"angle_deg": 20, "range_m": 2 * scale}]},
        nulls=[{"angles_deg": [20, 20], "ranges_m": [8 * scale, 30 * scale]}],
    )


def even_peaks(x: Tensor) -> Tensor:
    """A penalty of a kind that training never sees: the ripple of the power between samples."""
    between = torch.fft.ifft(
        torch.fft.fft(x) * torch.exp(1j * torch.pi * torch.fft.fftfreq(x.shape[-1])).to(x)
    )
    return (between.abs().square() - 1).square().mean((1, 2))


def families() -> dict[str, Family]:
    sector = {"sectors": [{"angles_deg": [-20, 20]}]}
    return {
        "`focus`": Family("focus"),
        "`paper`": Family("paper"),
        "`street`, 32 × 128": street(32, 128),
        "`street`, 96 × 384": street(96, 384),
        "`street`, 256 × 1,024": street(256, 1024),
        "periodic": like("focus", 12, 80, correlation="periodic"),
        "Doppler": like("focus", 8, 128, correlation="periodic", doppler=0.1),
        "Doppler, codes alone": like(
            "codes", 4, 256, correlation="periodic", doppler=0.03, lags=[[0, 20]]
        ),
        "sidelobes at the foci": like("focus", 24, 72, sidelobes_of="foci", lags=[[0, 8]]),
        "`match: foci`": like("focus", 32, 128, match="foci"),
        "`band_mean`, foci": like("focus", 12, 80, match="band_mean"),
        "`band_mean`, a sector": like("focus", 16, 48, match="band_mean", target=sector),
        "a null": like("focus", 24, 48, nulls=[{"angles_deg": [30, 38]}]),
        "a stop band": like("focus", 12, 128, stop_bands_hz=[[141e9, 141.4e9]]),
        "a penalty": like("focus", 12, 80, [nf.Penalty(even_peaks, 0.3)]),
    }
