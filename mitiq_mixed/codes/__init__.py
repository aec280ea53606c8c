"""Error-detecting codes that give a logical mode to a device that has none."""

from mitiq_mixed.codes._iceberg import iceberg

__all__ = ["iceberg"]
