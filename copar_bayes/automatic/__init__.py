"""Choosing transforms, moving states, margins and links from the training rows."""
