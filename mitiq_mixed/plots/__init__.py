"""Matplotlib pictures. Each function draws on `ax`, or on a new figure, and returns the axes.

Logical data is blue and physical data orange. Modes with other names get a colour each.
"""

from mitiq_mixed.plots._methods import advantage, comparison
from mitiq_mixed.plots._runs import plan, result, sweep

__all__ = ["advantage", "comparison", "plan", "result", "sweep"]
