"""Which shots to buy next. It knows only numbers: no circuits, no Mitiq and no I/O."""
