"""The order of a band's bins in what a user gives: the FFT's, or that of rising frequency."""

from collections.abc import Iterator

import torch
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll._support.tracing import has_values
from nfunroll.errors import InputError

_ORDERS = {
    "fft": "the FFT's order, from the carrier up and then from the lowest",
    "rising": "rising frequency",
}
_SMOOTHER = 3  # times, for data to look like one order and not the other
_USUAL_SHARE = 0.75  # of the steps from bin to bin, that must be small too
_FEWEST_VALUES = 32  # below which a jump may be chance


def checked_order(order: object, has_bins: bool) -> str | None:
    """Return the user's `bin_order`, and refuse one that nothing would use."""
    if order is None:
        return None
    order = check.choice("bin_order", order, _ORDERS)
    if not has_bins:
        raise InputError("bin_order is for steering or a target that has bins. Leave it out.")
    return order


def in_fft_order(values: Tensor, order: str | None, axis: int = 0) -> Tensor:
    """Return values whose bins, along `axis`, are in that order, with them in the FFT's."""
    return torch.fft.ifftshift(values, axis) if order == "rising" else values


def order_concerns(name: str, values: Tensor, order: str | None, axis: int = 0) -> Iterator[str]:
    """Warn where data, now in the FFT's order, jump at the carrier and not at the band's edge."""
    bins = values.shape[axis]
    if bins < 4 or values.numel() < _FEWEST_VALUES or not has_values(values):
        return
    rows = values.detach().movedim(axis, 0).reshape(bins, -1)
    steps = torch.linalg.vector_norm(rows - rows.roll(1, 0), dim=1).double()
    usual = steps[1:].quantile(_USUAL_SHARE).maximum(steps[(bins + 1) // 2])
    if steps[0] > _SMOOTHER * usual + 1e-4 * torch.linalg.vector_norm(rows[0]):
        other = "fft" if order == "rising" else "rising"
        yield (
            f"The bins of the {name} are taken in {_ORDERS[order or 'fft']}, but they jump at the "
            f"carrier, as those in the other order would. If so, say bin_order={other}."
        )
