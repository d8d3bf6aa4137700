"""What every layer needs: argument checks, data intake, keys, registries and devices."""
