"""A calculation that gives the printed tables, inferred from their digits."""
