"""The order of a band's bins in what a user gives: the FFT's, or that of rising frequency."""

from collections.abc import Iterator

import torch
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll._support.tracing import has_values

_ORDERS = {
    "fft": "the FFT's order, from the carrier up and then from the lowest",
    "rising": "rising frequency",
}
_SMOOTHER = 3  # times, for data to look like one order and not the other


def checked_order(order: object) -> str | None:
    return None if order is None else check.choice("bin_order", order, _ORDERS)


def in_fft_order(values: Tensor, order: str | None, axis: int = 0) -> Tensor:
    return torch.fft.ifftshift(values, axis) if order == "rising" else values


def order_concerns(name: str, values: Tensor, order: str | None, axis: int = 0) -> Iterator[str]:
    """Warn where data, now in the FFT's order, jump at the carrier and not at the band's edge."""
    bins = values.shape[axis]
    if bins < 4 or not has_values(values):
        return
    below, carrier, top, bottom = (
        values.detach().select(axis, at) for at in (-1, 0, (bins - 1) // 2, (bins + 1) // 2)
    )
    at_carrier, at_edge = (carrier - below).abs().norm(), (top - bottom).abs().norm()
    if at_carrier > _SMOOTHER * at_edge + 1e-4 * carrier.abs().norm():
        other = "fft" if order == "rising" else "rising"
        yield (
            f"The bins of the {name} are taken in {_ORDERS[order or 'fft']}, but they jump at the "
            f"carrier, as those in the other order would. If so, say bin_order={other}."
        )
