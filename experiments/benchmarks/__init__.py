"""Speed, memory and quality, each as a ratio to a baseline in the same run."""
