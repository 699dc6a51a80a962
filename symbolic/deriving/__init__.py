"""Symbolic blocks, and the formulas that follow from them."""
