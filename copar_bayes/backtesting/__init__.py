"""Rolling-origin forecasts, scored beside baselines."""
