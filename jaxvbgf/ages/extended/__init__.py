"""Lengths at age beyond one curve and least squares: covariates, and units that each have their own curve."""
