"""How work is carried out: workers, Dask, and how a function becomes a Prefect task."""
