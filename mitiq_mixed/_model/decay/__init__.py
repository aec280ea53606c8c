"""The Bayesian model of a decaying response, behind every factory's error bar."""
