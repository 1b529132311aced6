defaults:
  - base/common
  - base/problem@problem
  - _self_
  - problem: focus
  - data: scene
  - model: momentum
  - trainer: single
  - logger: csv

seed: 0        # the seed of the training problems
resume: false  # resume from the last.ckpt in `out`
