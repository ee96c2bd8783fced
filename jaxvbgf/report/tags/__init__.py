"""Growth from tags: tables, JSON, figures and the page."""
