"""Special functions, quadrature and root finding for traced formulas, accurate in both tails."""
