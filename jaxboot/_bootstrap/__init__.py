"""`bootstrap`, its result, and saving and loading it."""
