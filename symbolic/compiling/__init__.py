"""From a declaration to arrays of states and moves, and lambdified rates."""
