defaults: [exact, _self_]
loading: bound
