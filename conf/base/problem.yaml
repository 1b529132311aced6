# Every key of a problem, so that each can be set from the command line. See docs/configs.md.
array:
  antennas: null        # how many in a row
  rows: null            # more than one makes a planar array
  spacing_m: null       # by default half the shortest wavelength
  origin: null          # centre or first: where angles and ranges start
  positions_m: null     # a list or a file, in place of the four above
  element: null         # {cosine: q}, {piston_m: radius}, a file, or a list of files; by default isotropic
  calibration: null     # each channel's known response: {gain_db: [...], phase_deg: [...]} or a file
chains: null            # so many RF chains, or each antenna's chain; by default one for each
shifter_levels: null    # keep each antenna's phase shifter on so many phases
receivers:
  antennas: null        # for simulate, a receive array of its own, with the keys of array
  rows: null            # more than one makes it planar
  spacing_m: null       # between its neighbours
  origin: null          # centre or first
  positions_m: null     # a list or a file, in place of the four above
  element: null         # its elements' pattern
  calibration: null     # its channels' known response
  offset_m: null        # of its origin from the transmitters': [across, up, ahead]
band:
  carrier_hz: null      # the centre of the band
  bandwidth_hz: null    # its width
  sample_rate_hz: null  # by default the bandwidth; above it, the signal between samples counts
  samples: null         # the length of each antenna's sequence
  wave_speed_mps: null  # by default that of light
steering: spherical     # spherical, fresnel, far, or a file of measured vectors
wideband: true          # steer at each bin's frequency, and not at the carrier
spreading: false        # let each antenna's amplitude fall with its distance from a point
bin_order: null         # of the bins in measured steering and target.values: fft, the default, or rising
grid:
  angles_deg: null      # where the pattern is judged: a list, or {start, stop, count}
  ranges_m: null        # a list, or {start, stop, count}
  elevations_deg: null  # the same; by default 0
target:
  foci: null            # [{angle_deg, range_m}, ...], each with any width_deg, height_deg, depth_m
  sectors: null         # [{angles_deg: [from, to], ranges_m: [from, to]}, ...] to light evenly
  pattern: null         # a shape over angle: a file or a list
  values: null          # the power in each cell, or a file of it, in place of the three above
cell_weights: null      # regions with a weight, or a weight for each cell
lags: all               # the sidelobes that count: all, [[first, last], ...], weights or a file
gamma: 0.5              # the pattern's share of the objective; the sidelobes get the rest
scaling: normalized     # normalized, or paper for the paper's unscaled objective
phase_levels: null      # keep every sample on so many phases
sidelobe_norm: integrated  # integrated or peak
stop_bands_hz: null     # [[from, to], ...] to keep quiet
stop_weight: 20         # the weight of the power in them
correlation: aperiodic  # for one pulse; or periodic, for a code that repeats
max_speed_mps: null     # keep the sidelobes low for targets at up to this speed
doppler: null           # the same, in cycles over the waveform
max_range_m: null       # for a periodic code at the antennas, the farthest moving target to cover
sidelobes_of: antennas  # or foci, for those of the signals that arrive there
match: each_bin         # fit the target in each_bin or as a band_mean, or only the gain at the foci
nulls: null             # [{angles_deg: [from, to], ranges_m: [from, to]}, ...] to keep dark
null_weight: 20         # the weight of the power in them
link:
  users: null           # how many users have random channels, or [{angle_deg, range_m}, ...]
  channel: null         # a file of H, users × antennas, in the place of users
  symbols: null         # bpsk, qpsk, 8psk, 16qam or a file; by default qpsk
  weight: null          # of the users' mean squared error; by default 1
  noise: null           # the noise power at each user, for the sum rate
  seed: null            # of the random channels and symbols; by default 0
  index: null           # picks one channel from a file that holds a set
quadratic:
  matrix: null          # Q of xᴴQx − 2Re(bᴴx): a file, or random for AAᴴ/M² with a Gaussian A
  vector: null          # a file of b
  maximize: null        # true to maximise the form
  rank: null            # the columns of that random A; by default M
  weight: null          # by default 1
  seed: null            # of the random matrix; by default 0
  index: null           # picks one matrix from a file that holds a set
similar_to: null        # a reference waveform: a file, or chirps for orthogonal ones
similarity: null        # the most that a sample may lie from it, from 0 to 2
tolerances:
  gain_db: null         # the rms error of each antenna's gain
  phase_deg: null       # of its phase
  delay_s: null         # of its delay, beside that phase
  failed: null          # the share of antennas that are dead
  share: null           # of the arrays, that must meet a requirement; by default 0.95
require:
  sidelobes_db: null    # the highest weighted sidelobe; the solver then finds the weights
  outside_db: null      # the highest sidelobe on the lags that have no weight
  null_db: null         # the highest power in a null, over the weakest focus's
  stop_band_db: null    # the power in the stop bands, over that in the rest
  stop_band_peak_db: null  # the highest power in them, over the mean of the rest
  gain: null            # the least at any focus, where 1 is perfect
  envelope_db: null     # the most that the modulus may stray between samples, up or down
  out_of_band_db: null  # the share of the power beyond the bandwidth
  out_of_band_peak_db: null  # the highest density beyond it, over the mean within it
