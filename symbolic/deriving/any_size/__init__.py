"""pi and the drift with the sizes, which are the integer parameters, left as symbols."""
