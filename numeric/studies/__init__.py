"""Many solves over a grid of parameters: sweeps and the search for an optimum."""
