# thz, keeping a tenth of its band quiet.
defaults: [thz, _self_]
stop_bands_hz: [[142.0e+9, 143.4e+9]]
