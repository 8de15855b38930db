"""What the sampling methods share: the time grid, first passages on it, and their statistics."""
