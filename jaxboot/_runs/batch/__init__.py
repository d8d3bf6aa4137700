"""A bootstrap in parts: checkpoints, shards and several processes."""
