name: exact
iterations: 300
tolerance: null
rho: 2.0                # the coupling between the two copies: one number, or one for each iteration
gamma: null             # the trade-off at which R is formed; by default the problem's
rho_unit: paper         # paper, or loading for a multiple of λ
schedule: simultaneous  # simultaneous or alternating
loading: eig            # eig for λ itself, or bound
