"""Model checks: residual tests, and prior and posterior predictive checks."""
