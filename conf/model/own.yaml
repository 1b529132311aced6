name: own
module: null   # for model=own, the class of your network, such as mine.Own
arguments: {}  # its constructor's arguments, as in model.arguments.layers=4
layers: null
gradient: backprop
learning_rate: 0.02
