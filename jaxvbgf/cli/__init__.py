"""Flags to calls. Nothing here imports JAX or pandas until a command runs."""
