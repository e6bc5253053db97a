"""Error against time: the default `fit(x, y)` beside other packages, on the same rows of a water network."""
