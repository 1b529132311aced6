name: rho_gamma
layers: 30
loading: bound    # λ is bound, eig, or rms, the fastest. Typing it also selects a short training by backprop
learns_penalty_factor: false  # whether its layers also learn a factor on a link or a penalty
initial_rho: 0.5  # the starting ρ over that λ, or null for the paper's
gradient: evolution      # or backprop
noise: 0.12
backprop_steps: 150
learning_rate: 0.025
activation_checkpointing: false
