"""What every kind of data gets: fits, bootstraps, intervals, comparisons and results."""
