"""Numbered migrations: file N takes a store from format N − 1 to format N. A released one never changes."""
