"""The masks that a run learns from beside its tags."""
