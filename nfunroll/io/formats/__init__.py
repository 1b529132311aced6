"""From a file's bytes to a `Table`, whatever its numbers mean."""
