"""Each mode's noise, from a signal that fades."""
