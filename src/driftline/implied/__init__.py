"""What the dynamics imply: effects over time, equilibria, spectra, and the same model in other forms."""
