defaults: [unrolled, _self_]
checkpoint: rho_gamma
