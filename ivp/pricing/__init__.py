"""Option prices, implied vols and FX deltas."""
