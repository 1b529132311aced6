name: rho_gamma
layers: 30
initial_rho: 0.5         # over λ. The paper's ρ is unstable, and gradients from there mislead.
gradient: evolution      # or backprop
noise: 0.12
backprop_steps: 150
learning_rate: 0.025
activation_checkpointing: false
