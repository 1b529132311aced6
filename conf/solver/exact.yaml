name: exact
iterations: 300
tolerance: null
rho: 2.0
rho_unit: paper          # or loading, for a multiple of λ
schedule: simultaneous   # or alternating
loading: eig             # or bound
