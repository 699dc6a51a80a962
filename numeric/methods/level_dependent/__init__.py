"""Chains whose rates stay rational functions of the level: retrials, abandonment, many servers."""
