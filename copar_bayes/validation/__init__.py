"""How well one fit does: information criteria, cross-validation and model checks."""
