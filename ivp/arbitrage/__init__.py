"""Tests, repairs and interpolation that keep surfaces and correlations free of arbitrage."""
