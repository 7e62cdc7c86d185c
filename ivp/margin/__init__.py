"""Revaluation and risk measures."""
