"""A file as its user saved it, turned into the input tables."""
