"""A table in any layout, to checked counts of fish by sampling date and length bin."""
