"""The `nfunroll` command, which is the only package that knows Hydra."""
