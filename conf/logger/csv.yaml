name: csv  # csv, or tensorboard as well
