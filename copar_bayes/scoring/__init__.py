"""Scores of predictions, on plain arrays."""
