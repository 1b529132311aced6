name: momentum                   # the kind of layer, which model=NAME sets
layers: 30                       # the number of layers
gradient: evolution              # evolution or backprop
noise: 0.1                       # the size of evolution's random steps
backprop_steps: 0                # steps of backprop before evolution takes over
learning_rate: 0.03              # Adam's peak learning rate
activation_checkpointing: false  # recompute the layers in the backward pass
