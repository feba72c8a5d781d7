"""The networks that a run trains or caches."""
