"""ELEFAN on arrays: restructure length frequencies, score curves through them, and search for the best."""
