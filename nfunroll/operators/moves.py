"""How the objective changes when one sample changes, for every sample at once.

The objective is a quartic, so its change under x[m,n] += δ is a polynomial in δ whose
coefficients cost about as much as a few gradients. An ℓp norm is summed term by term.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from nfunroll.operators.beam import Beam, Block, over_bins
from nfunroll.operators.phases import power
from nfunroll.operators.sidelobes import Sidelobes


def beam_move_costs(beam: Beam, x: Tensor, deltas: Tensor) -> Tensor:
    """Return what each move of one sample adds to 𝒫 beyond the first order."""
    weights = x.real.new_ones(1, 1) if beam.weights is None else beam.weights[:, None]

    def coefficients(block: Block, error: Tensor) -> tuple[Tensor, ...]:
        steering = block.form.steering.mT
        real, imag = block.form.parts(block.field)
        conjugate = torch.complex(real, -imag)
        gains = power(steering)
        weighted = weights * steering
        return (
            2 * (error @ gains + block.power() @ (weights * gains)),
            (conjugate * conjugate) @ (weighted * steering),
            conjugate @ (weighted * gains),
            (weights * gains.square()).sum(-2).expand(len(error), -1),
        )

    by_bin = over_bins((coefficients(block, error) for block, error, _ in beam.errors(x)), x)
    plain, quartic = by_bin[0].sum(0), by_bin[3].sum(0)
    second, third = (torch.fft.fft(part.permute(1, 2, 0)) for part in by_bin[1:3])
    second = second[..., 2 * torch.arange(x.shape[-1], device=x.device) % x.shape[-1]]
    size = power(deltas)
    even = plain[..., None] + 4 * (deltas * third).real + size * quartic[:, None]
    return size * even + 2 * (deltas * deltas * second).real


def sidelobe_move_costs(sidelobes: Sidelobes, x: Tensor, deltas: Tensor) -> Tensor:
    """Return what each move of one sample adds to W beyond the first order."""
    antennas, samples = x.shape[1:]
    squares = sidelobes.squares
    reach = squares.cumsum(0)
    plain = 2 * (antennas * (reach + reach.flip(0) - squares[0]) - squares[0])
    # Σ_l ω_l²·x(n + l)·x(n − l) over l ≠ 0, where a sample meets its own sequence twice.
    if sidelobes.uniform:
        doubled = torch.fft.ifft(torch.fft.fft(x, 2 * samples).square())[..., ::2]
        mirrored = squares[0] * (doubled - x * x)
    else:
        mirrored = torch.zeros_like(x)
        for lag in (lag for lag in sidelobes.lags if 0 < 2 * lag < samples):
            mirrored[..., lag:-lag] += 2 * squares[lag] * x[..., 2 * lag :] * x[..., : -2 * lag]
    return plain * power(deltas) + 2 * (deltas * deltas * mirrored.conj()).real


def norm_changes(sidelobes: Sidelobes, x: Tensor, deltas: Tensor, order: float) -> Tensor:
    """Return the whole change of the ℓp value under each move, found an antenna at a time."""
    r, lags = sidelobes.correlations(x), sidelobes.lags
    antennas, samples = x.shape[1:]
    levels = sidelobes.on_pairs.levels.expand(antennas, -1, antennas)
    peak = (power(r) * levels).amax((1, 2, 3), keepdim=True).clamp_min(sidelobes.squares.max())
    scales = levels / peak

    def total(correlations: Tensor, scale: Tensor) -> Tensor:
        return (2 * sidelobes.sides * (power(correlations) * scale) ** (order / 2)).sum((-2, -1))

    padded = pad(x.mT, (0, 0, samples, samples))
    ahead = torch.stack([padded.narrow(1, samples + lag, samples) for lag in lags], 2)
    behind = torch.stack([padded.narrow(1, samples - lag, samples) for lag in lags], 2)
    rises = []
    for m in range(antennas):
        delta = deltas[:, :, m, :, None, None]
        row, column, scale = r[:, m, None], r[..., m].mT[:, None], scales[:, m, None]
        new_row, new_column = row + delta * ahead.conj(), column + delta.conj() * behind
        new_row[..., m] += new_column[..., m] - column[..., m]
        others = scale * (torch.arange(antennas, device=x.device) != m)
        rise = total(new_row, scale) - total(row, scale)
        rises.append(rise + total(new_column, others) - total(column, others))

    def value(summed: Tensor) -> Tensor:
        count = sidelobes.on_pairs.counted
        return count * peak[..., 0] * (summed.clamp_min(0) / count) ** (2 / order)

    before = total(r, scales).sum(1)[:, None, None]
    return value(before + torch.stack(rises, 2)) - value(before)
