# How to take a waveform's file where it has more than one reading. See docs/files.md.
variable: null    # a variable, or [I, Q]; a sheet; a recording of an archive
values: null      # complex, iq, radians, degrees, cycles, bits, hex or levels
levels: null      # L, where the numbers are indices of L phases
layout: null      # rows or columns: whether each sequence is a row or a column
columns: null     # names from the header, or numbers from 1
decimal: null     # point or comma
header: null      # whether the first row holds names
length: null      # the bits of a code in hex
datatype: null    # the sample type of raw I/Q, such as cf32_le or ci8
full_scale: null  # the integer that represents 1 in a recording
capture: null     # the capture of a SigMF recording, from 1; or all
max_mb: null      # the largest file to read
shifters: null    # true to rebuild the antennas' waveform from RF chains' codes and shifters.csv
