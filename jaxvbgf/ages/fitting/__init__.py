"""The fast path: many data sets of collapsed ages, searched, refitted and judged at once."""
