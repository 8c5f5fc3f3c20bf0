"""Whether a model fits: serial correlation in its residuals, and subjects who do not conform."""
