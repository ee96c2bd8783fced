"""The figures, one file for each. `jaxvbgf.plot` is their public face."""
