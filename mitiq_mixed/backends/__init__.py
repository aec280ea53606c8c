"""Executors for real samplers, ready to put into a `Mode`."""
