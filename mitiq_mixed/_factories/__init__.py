"""Adapters from a run to Mitiq's `Factory` protocol."""
