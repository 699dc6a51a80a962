"""How models and matrices look as text, LaTeX, HTML and pictures."""
