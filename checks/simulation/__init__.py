"""Simulation of any model, one transition at a time and apart from the engine."""
