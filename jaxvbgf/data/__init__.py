"""The simulated examples that ship with the package."""
