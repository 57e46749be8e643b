"""Granger causality tests."""
