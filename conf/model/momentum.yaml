name: momentum                   # the kind of layer, which model=NAME sets
layers: 30                       # how many
gradient: evolution              # evolution or backprop
noise: 0.1                       # the size of evolution's random steps
backprop_steps: 0                # steps of backprop that open a run of evolution
learning_rate: 0.03              # Adam's highest rate
activation_checkpointing: false  # recompute the layers in the backward pass
