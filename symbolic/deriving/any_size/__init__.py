"""pi and the drift with the sizes left as symbols."""
