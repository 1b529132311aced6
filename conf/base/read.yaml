# How to take a waveform's file where it has more than one reading. See docs/files.md.
variable: null    # a variable, or [I, Q]; a sheet; a recording of an archive
values: null      # complex, iq, radians, degrees, cycles, bits, hex or levels
levels: null      # L, where the numbers are indices of L phases
layout: null      # rows or columns: where a sequence lies
columns: null     # names from the header, or numbers from 1
decimal: null     # point or comma
header: null      # whether the first row holds names
length: null      # the bits of a code in hex
datatype: null    # of raw I/Q, by SigMF's names, such as cf32_le or ci8
full_scale: null  # the number that stands for 1 in a recording
capture: null     # which of a SigMF recording, from 1; or all
max_mb: null      # the largest file to read
shifters: null    # true to send an export of chains through the shifters.csv beside it
