"""Models and estimates side by side: tests, criteria and cross-validation."""
