"""Lengths at known ages."""
