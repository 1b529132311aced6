# Every key of a problem, so that each can be set from the command line. See docs/problem.md.
array:
  antennas: null        # the number of antennas in a row
  rows: null            # more than one makes a planar array
  spacing_m: null       # the element spacing; by default half the shortest wavelength
  origin: null          # centre or first: the point from which angles and ranges are measured
  positions_m: null     # antenna positions as a list or a file, for an irregular array
  element: null         # {cosine: q}, {piston_m: radius}, a file, or a list of files; by default isotropic
  calibration: null     # each channel's known response: {gain_db: [...], phase_deg: [...]} or a file
chains: null            # the number of RF chains, or each antenna's chain; by default one for each antenna
shifter_levels: null    # the number of phases that each phase shifter can take
receivers:
  antennas: null        # the number of antennas in a separate receive array, for simulate
  rows: null            # more than one makes a planar receive array
  spacing_m: null       # the receive array's element spacing
  origin: null          # centre or first
  positions_m: null     # receiver positions as a list or a file
  element: null         # the receivers' element pattern
  calibration: null     # the receive channels' known response
  offset_m: null        # the receive array's offset from the transmit array: [across, up, ahead]
band:
  carrier_hz: null      # the carrier frequency
  bandwidth_hz: null    # the bandwidth
  sample_rate_hz: null  # by default the bandwidth; above it, the signal between samples counts
  samples: null         # the length of each antenna's sequence
  wave_speed_mps: null  # the propagation speed; by default the speed of light
steering: spherical     # spherical, fresnel, far, or a file of measured vectors
wideband: true          # steer at each bin's frequency, and not at the carrier
spreading: false        # let each antenna's amplitude fall with its distance from a point
bin_order: null         # the order of frequency bins in measured steering and target.values: fft or rising
grid:
  angles_deg: null      # the grid's angles: a list, or {start, stop, count}
  ranges_m: null        # the grid's ranges, in the same forms
  elevations_deg: null  # the grid's elevations; by default 0
target:
  foci: null            # [{angle_deg, range_m}, ...], each with any width_deg, height_deg, depth_m
  sectors: null         # regions to illuminate: [{angles_deg: [from, to], ranges_m: [from, to]}, ...]
  pattern: null         # the desired pattern against angle: a file or a list
  values: null          # the desired power in each cell, in place of foci, sectors and pattern
cell_weights: null      # regions with a weight, or a weight for each cell
lags: all               # the zone of low sidelobes: all, [[first, last], ...], weights or a file
gamma: 0.5              # the weight of the beampattern error; the sidelobes get 1 - gamma
scaling: normalized     # normalized, or paper for the paper's unscaled objective
phase_levels: null      # the number of phases that a sample can take
sidelobe_norm: integrated  # integrated or peak
stop_bands_hz: null     # spectral notches as radio frequencies: [[from, to], ...]
stop_weight: 20         # the weight of the power in the stop bands
correlation: aperiodic  # aperiodic for one pulse, or periodic for a code that repeats
max_speed_mps: null     # the largest radial speed to design for
doppler: null           # the largest Doppler shift to design for, in cycles over the waveform
max_range_m: null       # for a periodic code at the antennas, the farthest moving target to cover
sidelobes_of: antennas  # antennas for the transmitted sequences, or foci for the arriving signals
match: each_bin         # fit the target in each_bin or as a band_mean, or only the gain at the foci
nulls: null             # regions that get no power: [{angles_deg: [from, to], ranges_m: [from, to]}, ...]
null_weight: 20         # the weight of the power in the nulls
link:
  users: null           # how many users have random channels, or [{angle_deg, range_m}, ...]
  channel: null         # a file of H, users × antennas, in the place of users
  symbols: null         # bpsk, qpsk, 8psk, 16qam or a file; by default qpsk
  weight: null          # the weight of the users' mean squared error; by default 1
  noise: null           # the noise power at each user, for the sum rate
  seed: null            # the seed of the random channels and symbols; by default 0
  index: null           # picks one channel from a file that holds a set
quadratic:
  matrix: null          # Q of xᴴQx − 2Re(bᴴx): a file, or random for AAᴴ/M² with a Gaussian A
  vector: null          # a file of b
  maximize: null        # true to maximise the form
  rank: null            # the rank of the random matrix; by default M
  weight: null          # the weight of the quadratic form; by default 1
  seed: null            # the seed of the random matrix; by default 0
  index: null           # picks one matrix from a file that holds a set
similar_to: null        # a reference waveform: a file, or chirps for orthogonal ones
similarity: null        # the largest distance of a sample from the reference, from 0 to 2
tolerances:
  gain_db: null         # the rms error of each antenna's gain
  phase_deg: null       # the rms error of each antenna's phase
  delay_s: null         # the rms error of each antenna's delay
  failed: null          # the probability that an antenna is dead
  share: null           # the share of arrays that must meet all the requirements; by default 0.95
require:
  sidelobes_db: null    # the limit on the peak sidelobe level in the zone
  outside_db: null      # the limit on the peak sidelobe level outside the zone
  null_db: null         # the limit on the power in any null, relative to the weakest focus
  stop_band_db: null    # the limit on the mean stop band power, relative to the pass band
  stop_band_peak_db: null  # the limit on the peak stop band power, relative to the pass band
  gain: null            # the lowest gain at any focus, where 1 is a perfect focus
  envelope_db: null     # the limit on the envelope's ripple between samples, up or down
  out_of_band_db: null  # the limit on the share of the power outside the bandwidth
  out_of_band_peak_db: null  # the limit on the spectral density outside the bandwidth, relative to that within
