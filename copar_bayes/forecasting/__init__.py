"""Paths into the future: forecasts, scenarios and responses to shocks."""
