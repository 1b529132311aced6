# A parking radar in the ideal: two near points, and a null along the line behind one of them.
# Neither has any width, and the array has no errors. `crossing` is the one that can be built.
array:
  antennas: 256
band:
  carrier_hz: 140.0e+9
  bandwidth_hz: 4.0e+9
  samples: 1024
grid:  # for the pictures alone
  angles_deg: {start: -40, stop: 40, count: 161}
  ranges_m: {start: 0.6, stop: 30, count: 14, even_in: inverse}
target:
  foci:
    - {angle_deg: -15, range_m: 1.2}
    - {angle_deg: 20, range_m: 2.0}
nulls:
  - {angles_deg: [20, 20], ranges_m: [8, 30]}
match: foci
correlation: periodic
sidelobes_of: foci
lags: [[0, 100]]
max_speed_mps: 30
require: {sidelobes_db: -55, null_db: -30}
