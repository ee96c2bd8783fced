"""The likelihood of tags in which each animal has its own Linf, and an age that need not be known."""
