# focus, for two-bit phase shifters.
defaults: [focus, _self_]
phase_levels: 4
