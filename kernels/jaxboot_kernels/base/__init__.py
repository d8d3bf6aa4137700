"""What every kernel shares: arrays, loops, precision, integer weights and batches."""
