"""The compiled kernels as PyTensor Ops, and PyMC distributions as priors and margins."""
