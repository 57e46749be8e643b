"""Pair copulas on probabilities: the recursion, its inverse, and their compiled forms."""
