"""What a run tells people: the console, the log file and W&B."""
