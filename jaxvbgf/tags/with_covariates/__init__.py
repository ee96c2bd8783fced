"""Francis's likelihood of increments as a part of the one model, for animals whose growth depends on covariates."""
