"""Numbers, matrices and files as people give them, read exactly and never evaluated."""
