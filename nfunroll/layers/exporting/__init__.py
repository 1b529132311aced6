"""A trained network as a file that runs without nfunroll: a `torch.export` program, or ONNX."""
