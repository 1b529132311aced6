# How to take a waveform's file where it has more than one reading. See docs/files.md.
variable: null
values: null      # complex, iq, radians, degrees, bits or levels
levels: null
layout: null      # rows or columns: where a sequence lies
columns: null
decimal: null     # point or comma
header: null
max_mb: null
