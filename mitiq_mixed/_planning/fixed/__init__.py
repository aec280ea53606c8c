"""Fits and shots for points that the user chose."""
