"""What the library is set against and judged by."""
