"""Vendor layouts."""
