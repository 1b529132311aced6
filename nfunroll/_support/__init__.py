"""What every package uses and no user sees: checks, files, memory, tracing and progress."""
