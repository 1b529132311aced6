"""One module for each subcommand, and the files and the summary that several of them write."""
