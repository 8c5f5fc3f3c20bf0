"""Maximum likelihood: the optimiser, the search for the best maximum, standard errors and profiles."""
