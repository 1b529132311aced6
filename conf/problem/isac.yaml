# focus, which also sends QPSK to four users over random channels.
defaults: [focus, _self_]
link:
  users: 4
  noise: 0.1
