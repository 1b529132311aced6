name: general
layers: 30
gradient: evolution
noise: 0.15
backprop_steps: 0
learning_rate: 0.015
early_weight: 0.3  # of the mean over all the layers, beside the last
activation_checkpointing: false
