# The paper's array and grid, with a target that it can reach: a focus on the same cell.
defaults: [paper, _self_]
target:
  sectors: null
  foci:
    - {angle_deg: 36, range_m: 0.5}
scaling: normalized
