"""A seeded, simulated market."""
