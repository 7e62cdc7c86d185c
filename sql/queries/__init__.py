"""Named queries. `{table}` stands for one of our own table names, and `given` for a frame passed in."""
