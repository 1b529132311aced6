name: rho_gamma
layers: 30
# The λ of each layer: bound, eig, or rms, which is the fastest. Giving it on the command line also
# selects backprop from the paper's ρ, at a learning rate of 1.5 / layers.
loading: bound
learns_penalty_factor: false  # whether its layers also learn a factor on a link or a penalty
initial_rho: 0.5  # the starting ρ over that λ, or null for the paper's
gradient: evolution      # or backprop
noise: 0.12
backprop_steps: 150
learning_rate: 0.025
activation_checkpointing: false
