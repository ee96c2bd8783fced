"""Growth from tags: arrays to optima."""
