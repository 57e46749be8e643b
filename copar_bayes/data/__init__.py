"""Checking and reading series, their time indexes and their regressors."""
