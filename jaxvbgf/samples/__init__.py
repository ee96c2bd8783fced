"""A DataFrame to checked ages and lengths. Nothing here knows of files or JAX."""
