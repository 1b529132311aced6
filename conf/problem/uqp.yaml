# Unimodular quadratic programming, with no radar: 64 phases that maximise a random form.
array:
  antennas: 64
band:
  samples: 1
quadratic:
  matrix: random
  maximize: true
