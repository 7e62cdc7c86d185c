"""The nouns that every package shares: pairs, tenors, pillars, the input tables, grids and sets."""
