"""Derivatives of measures by a parameter, in balls: the balance equations are differentiated."""
