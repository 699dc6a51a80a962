"""The algorithms, each written once for any arithmetic."""
