"""Accuracy and coverage on real data."""
