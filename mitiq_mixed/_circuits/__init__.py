"""Circuits and observables: checking, folding, measuring and reading results."""
