"""Bytes to a DataFrame, whatever the file. Nothing here knows of fish."""
