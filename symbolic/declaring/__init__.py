"""What a user writes down: states, transitions and measures."""
