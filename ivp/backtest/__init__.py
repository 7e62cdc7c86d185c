"""Margin against the P&L that followed: what really happened to positions, and the tests of the breaches."""
