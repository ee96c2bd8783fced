"""Fit fish growth curves on JAX."""
