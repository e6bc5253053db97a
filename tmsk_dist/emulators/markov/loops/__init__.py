"""The compiled loops of the grid's basis. The tests compare what they give with the dense formulas."""
