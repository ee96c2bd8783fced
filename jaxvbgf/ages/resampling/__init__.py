"""The kinds of resampling of aged fish."""
