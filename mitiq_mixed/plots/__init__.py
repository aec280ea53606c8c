"""Matplotlib pictures. Each function draws on `ax`, or on a new figure, and returns the axes.

Logical data is blue and physical data orange. Modes with other names get a colour each.
"""

from mitiq_mixed.plots._advantage import advantage
from mitiq_mixed.plots._comparison import comparison
from mitiq_mixed.plots._plan import plan
from mitiq_mixed.plots._result import result
from mitiq_mixed.plots._sweep import sweep

__all__ = ["advantage", "comparison", "plan", "result", "sweep"]
