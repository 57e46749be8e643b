"""A small tracer that turns plain Python formulas into vectorised, differentiated machine code."""
