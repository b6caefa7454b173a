"""One comparison per file. Each has a `compare` that yields rows of the table."""
