"""The likelihood of length frequencies as a mixture of cohorts."""
