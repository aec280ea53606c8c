"""How `MixedFactory` chooses its points and shots."""
