"""Priors, the posterior mode, and the posterior of any fit that has a likelihood."""
