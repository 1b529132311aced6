max_steps: 600
val_every: 100
accelerator: ${device}
devices: 1
num_nodes: 1
strategy: auto
log_every_n_steps: 10
