"""Arrays to optima: search, refit and profile. Nothing here knows of pandas."""
