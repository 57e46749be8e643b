"""The predictive accuracy of one fit: LOO, WAIC and leave-future-out cross-validation."""
