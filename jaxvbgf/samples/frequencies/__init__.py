"""A table in any of three layouts, to checked counts of fish by sampling date and length bin."""
