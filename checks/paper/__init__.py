"""The audit of doi:10.3390/math10203839. What the paper prints is transcribed here alone."""
