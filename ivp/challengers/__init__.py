"""Independent models to compare IVP with."""
