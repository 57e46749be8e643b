"""Work across many fits: comparison, order selection, Granger tests and backtests."""
