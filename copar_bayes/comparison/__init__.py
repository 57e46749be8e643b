"""Choosing among models: by predictive accuracy, by order, and by the order of the series."""
