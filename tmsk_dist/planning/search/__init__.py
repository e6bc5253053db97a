"""The search for an optimum: a region that follows where the optimum may be, with a local model inside it."""
