name: exact
iterations: 300
tolerance: null
rho: 2.0                # the copies' coupling: one number, or one for each iteration; 0 with no radar
gamma: null             # the trade-off at which R is formed; by default the problem's
rho_unit: paper         # paper, or loading for a multiple of λ
schedule: simultaneous  # simultaneous or alternating
loading: eig            # λ: eig for the eigenvalue, a bound on it, or rms
