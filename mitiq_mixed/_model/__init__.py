"""Points in, posterior out. It knows only numbers: no circuits, no Mitiq and no I/O."""
