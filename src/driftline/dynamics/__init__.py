"""Dynamics says which parameters exist and how they fill the matrices. All else is written once, for all."""
