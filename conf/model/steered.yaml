name: steered
layers: 8
gradient: backprop
learning_rate: 0.02
activation_checkpointing: false
