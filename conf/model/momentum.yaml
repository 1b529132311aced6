name: momentum
layers: 30
gradient: evolution      # or backprop
noise: 0.1
backprop_steps: 0
learning_rate: 0.03
activation_checkpointing: false
