"""The COPAR recursion over compiled kernels: its density, gradient and inverse."""
