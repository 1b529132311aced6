"""Learn where eight antennas should stand, through the CyPMLI layer."""

import torch

import nfunroll as nf


def main(steps: int = 60) -> tuple[float, float]:
    band = nf.Band(carrier_hz=140e9, bandwidth_hz=4e9, samples=16)
    grid = nf.Grid(nf.spaced(-60, 60, 41), ranges_m=[0.01, 0.02, 0.04])
    target = torch.zeros(grid.shape)
    target[27, 0, 1] = 8 * 16  # all the gain at 21°, 0.02 m, and nothing elsewhere
    millimetres = torch.nn.Parameter(torch.arange(8.0) - 3.5)
    layer = nf.CyPMLI(iterations=10, rho=0.5, rho_unit="loading", loading="bound")
    starts = torch.exp(
        2j * torch.pi * torch.rand(8, 8, 16, generator=torch.Generator().manual_seed(0))
    )
    optimizer, losses = torch.optim.Adam([millimetres], lr=0.05), []
    for _ in range(steps):
        array = nf.Array(positions_m=millimetres / 1000)
        scene = nf.Scene(array, band, grid, target, wideband=False, lags=[(1, 4)])
        problem = nf.Problem.from_scene(scene, gamma=0.9)
        loss = problem.objective(layer(problem, starts)).mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        losses.append(loss.item())
    learned = millimetres.detach().numpy().round(2)
    print(f"objective {losses[0]:.3f} -> {losses[-1]:.3f}, at {learned} mm")
    return losses[0], losses[-1]


if __name__ == "__main__":
    main()
