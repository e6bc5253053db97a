"""A study from start to end. `stages` reads top to bottom: plan, simulate, fit, answer."""
