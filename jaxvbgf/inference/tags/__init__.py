"""Growth from tags: what users hold."""
