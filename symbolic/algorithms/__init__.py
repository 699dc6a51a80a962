"""Algorithms on Markov chains and their graphs, for any kind of number."""
