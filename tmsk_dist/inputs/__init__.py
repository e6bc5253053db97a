"""The inputs: their kinds, distributions, dependence and constraints, and the map to the unit cube."""
