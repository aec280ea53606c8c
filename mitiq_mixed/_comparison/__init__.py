"""Mixed and built-in factories side by side, at equal device time."""
