# Beside the CSV log. It needs the extra nfunroll[tensorboard].
name: tensorboard
