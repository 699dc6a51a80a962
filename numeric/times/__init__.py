"""Waiting, sojourn and cycle times. docs/times.md explains the method.

Each is the time until a `TimedPassage` ends: `cycles` and `customers` build one from the model. It
is watched at the ticks of a Poisson clock, `fast_clock` or `slow_clock`, and `clocks` chooses
between them. `duration` is what the user gets, and `engine` is all that is used of the solver.
"""
