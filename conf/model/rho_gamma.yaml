name: rho_gamma
layers: 30
initial_rho: 0.5  # the starting ρ over λ; the paper's is unstable, and misleads
gradient: evolution      # or backprop
noise: 0.12
backprop_steps: 150
learning_rate: 0.025
activation_checkpointing: false
