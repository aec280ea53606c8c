"""The statistics. They know only numbers: no circuits, no Mitiq and no I/O."""
