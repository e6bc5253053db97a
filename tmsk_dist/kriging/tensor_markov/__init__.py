"""The paper's model as a surface, with what this project adds: scattered points, a trend, and estimated parameters."""
