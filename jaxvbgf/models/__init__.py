"""Growth functions: formula, parameters, bounds and start grid."""
