"""History on the grid, bump models and scenario generation."""
