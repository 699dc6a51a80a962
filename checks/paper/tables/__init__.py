"""Section 4: the printed tables, and the optima and trends that are drawn from them."""
