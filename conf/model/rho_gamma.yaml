name: rho_gamma
layers: 30
loading: bound    # the λ of rho_gamma: bound, eig, or rms, which is the fastest
learns_penalty_factor: false  # whether its layers also learn a factor on a link or a penalty
initial_rho: 0.5  # the starting ρ over λ; the paper's is unstable, and misleads
gradient: evolution      # or backprop
noise: 0.12
backprop_steps: 150
learning_rate: 0.025
activation_checkpointing: false
