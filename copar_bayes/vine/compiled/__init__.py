"""The recursion made fast: one compiled sweep for the density and its gradient, and one for simulation."""
