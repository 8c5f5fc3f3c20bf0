"""Residuals, states, forecasts and subject effects."""
