"""What a run can tell of itself without masks: its health, and the tags that it doubts."""
