"""Rewards that are no polynomial at high levels: sums of rational functions times powers z^n."""
