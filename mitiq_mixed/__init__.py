"""Zero-noise extrapolation from logical and physical runs together: a Mitiq plugin."""
