"""Trying a claim at seeded points of its domain, in balls that hold the true values."""
