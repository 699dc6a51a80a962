"""The number systems. Each algorithm is written once, against `base.Arithmetic`."""
