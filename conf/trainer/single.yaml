max_steps: 600          # training steps
val_every: 100          # steps between validations and checkpoints
accelerator: ${device}  # cpu or cuda
devices: 1              # ranks on each node
num_nodes: 1            # machines
strategy: auto          # auto or ddp
log_every_n_steps: 10   # steps between rows of the log
accumulate_grad_batches: 1  # batches whose gradients make one step
