"""Scalar arithmetic recorded on a tape, and replayed for its value and gradient. No statistics."""
