"""Where points can lie: sparse grids, Latin hypercubes and random draws."""
