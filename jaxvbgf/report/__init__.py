"""Tables, JSON, figures and HTML."""
