"""A whole surface from a few new quotes."""
