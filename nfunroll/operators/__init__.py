"""The arithmetic behind the terms, on a flat batch (B, M, N), with no MN × MN matrix formed."""
