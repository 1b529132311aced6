name: general
layers: 30
gradient: evolution
noise: 0.15
backprop_steps: 0
learning_rate: 0.015
early_weight: 0.3  # the weight in the loss of the mean over all the layers
activation_checkpointing: false
