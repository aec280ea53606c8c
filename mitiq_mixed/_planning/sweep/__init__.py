"""How `MixedFactory` plans and fits many values under one limit."""
