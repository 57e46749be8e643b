"""Several whole models with weights: an `Ensemble` before they are fitted, and a `Stack` afterwards."""
