"""Results of length frequencies as JSON, text, figures and a report."""
