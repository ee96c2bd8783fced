"""Length frequencies."""
