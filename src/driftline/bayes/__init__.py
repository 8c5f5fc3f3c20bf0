"""The PyMC model, its mode and its draws, and ArviZ's inference data."""
