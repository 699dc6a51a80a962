"""Section 3: the blocks, the stationary distribution, the measures and the cycles, as printed."""
