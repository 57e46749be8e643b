"""The formulas of each pair copula and margin, on the logit scale, which keeps both tails."""
