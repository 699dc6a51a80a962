"""Theorem 1 and its proof, (17) to (20), for all sizes."""
