from qbdlab.numeric.solution import Solution, heavy_traffic_limit, solve
optimize=None
