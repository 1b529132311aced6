"""Where a solve begins: random phases, steered codes, chirps, or the textbook's sequences."""
