"""Compile, cache, choose devices and share work among threads. Nothing here knows of fitting."""
