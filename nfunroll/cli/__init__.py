"""The `nfunroll` command: a file for each subcommand, and the only place that knows Hydra."""
