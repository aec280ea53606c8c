"""Calling a user's executor, and reducing whatever it returns to a few numbers."""
