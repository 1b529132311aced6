"""CyPMLI as a differentiable layer.

`cypmli` has the update and the paper's exact algorithm. `unrolled` is the network, which stacks
the layers of one model: `rho_gamma`, `steered`, `momentum` or `general`.
"""
