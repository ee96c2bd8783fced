"""Fit, bootstrap, profile and compare."""
