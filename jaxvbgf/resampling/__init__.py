"""Random draws, the kinds of resampling, and the arithmetic of intervals."""
