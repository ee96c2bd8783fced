"""Lengths at age beyond one curve and least squares: covariates, units, ageing error and robust scatter."""
