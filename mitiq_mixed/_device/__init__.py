"""The embedded device: a noisy simulator with a logical and a physical mode."""
