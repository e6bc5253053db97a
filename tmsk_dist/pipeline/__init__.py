"""A study from start to end. `rounds` reads top to bottom: plan, simulate, fit, answer."""
