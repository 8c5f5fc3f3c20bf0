"""Ratings, counts and censored values: by expectation propagation, corrected by importance sampling."""
