"""Growth from length frequencies as users hold it: fits, their flags and their bootstraps."""
