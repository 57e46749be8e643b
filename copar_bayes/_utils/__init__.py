"""Plumbing with no statistics in it: limits, progress bars, parallel tasks and version differences."""
