"""Integrate out what is unseen about each unit, such as its own Linf and K. Nothing here knows of growth."""
