"""The two classes whose checkpoints are stored in this folder."""

import torch

import nfunroll as nf


class Own(torch.nn.Module):
    def __init__(self, layers=2):
        super().__init__()
        self.rho = torch.nn.Parameter(torch.full((layers,), 0.4))
        self.gamma = torch.nn.Parameter(torch.zeros(layers))

    def forward(self, problem, x):
        for rho, gamma in zip(self.rho.expm1(), self.gamma.sigmoid(), strict=True):
            x = nf.cypmli_step(problem, x, rho, gamma, rho_unit="loading", loading="bound")
        return x


class Twice(nf.UnrolledCyPMLI):
    def forward(self, problem, x0=None):
        return super().forward(problem, super().forward(problem, x0))
