"""From runs to a surface, on plain arrays: the noise, the choice among surfaces, and validation."""
