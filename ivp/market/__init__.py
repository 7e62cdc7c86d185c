"""Quotes to slices: calendars, conventions, curves, forwards and quality rules."""
