"""Our own files: shards, checkpoints, results and packed models."""
