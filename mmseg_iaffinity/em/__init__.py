"""A run: its settings, its chain of stages and its folder."""
