"""The DuckDB store and the published sets."""
