# How to take a waveform's file where it has more than one reading. See docs/files.md.
variable: null    # which variable of a .mat or .npz file
values: null      # complex, iq, radians, degrees, bits or levels
levels: null      # L, where the numbers are indices of L phases
layout: null      # rows or columns: where a sequence lies
columns: null     # names from the header, or numbers from 1
decimal: null     # point or comma
header: null      # whether the first row holds names
max_mb: null      # the largest file to read
