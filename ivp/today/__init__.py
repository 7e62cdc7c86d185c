"""Scenario 0: an underlying's own grid, and the model's vols on it corrected towards the day's quotes."""
