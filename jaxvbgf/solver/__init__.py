"""Bounded Levenberg–Marquardt, and running it over a large batch."""
