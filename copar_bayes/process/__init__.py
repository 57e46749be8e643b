"""The marginal models and the vine joined into one process: its likelihood, its gradient and its simulation."""
