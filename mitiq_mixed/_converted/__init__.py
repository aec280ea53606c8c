"""Circuits that are folded in the form of another SDK: OpenQASM text, PennyLane and others."""
