name: rho_gamma
layers: 30
initial_rho: 0.5         # over λ. The paper's ρ is unstable, and gradients from there mislead.
gradient: backprop       # or evolution
noise: 0.1
learning_rate: 0.04
activation_checkpointing: false
