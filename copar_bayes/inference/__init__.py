"""From a specification to estimates: priors, family selection, optimisation and NUTS."""
