"""The tables, figures and sentences of length at age."""
