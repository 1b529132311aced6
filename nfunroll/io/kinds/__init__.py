"""From a `Table` to what it means, whatever format it came in."""
