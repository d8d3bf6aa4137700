"""What `jaxboot.depth` offers that resamples: the scale curve, and the test of two samples."""
