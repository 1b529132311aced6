# codes, with the highest sidelobe as low as it will go.
defaults: [codes, _self_]
sidelobe_norm: peak
