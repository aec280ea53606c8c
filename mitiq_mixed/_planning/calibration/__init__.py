"""Measuring each mode's noise from a signal that fades."""
