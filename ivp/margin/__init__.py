"""Revaluation, risk measures and backtest statistics."""
