"""A dense surface for a few thousand points, with polynomial effects and a stationary kernel."""
