"""The engine: from data, a statistic, a scheme and a key to replicates, chunk by chunk."""
