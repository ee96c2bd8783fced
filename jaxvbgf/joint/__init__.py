"""One curve for ages, tags and length frequencies together."""
