"""The compiled part: one cell's moments, and the sweeps over a subject's cells."""
