"""What a run shows: its results, its files, printed scores and its W&B log."""
