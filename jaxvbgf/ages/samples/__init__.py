"""A table of fish to checked ages and lengths."""
