"""Figures of length at age."""
