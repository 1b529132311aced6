defaults: [single, _self_]
devices: 2
strategy: ddp
