"""Section 3: the blocks, the stationary law, the measures and the cycles, as printed."""
