"""Lengths at release and recapture."""
