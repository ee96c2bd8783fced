"""Kinds of data whose deviances add, because all of them are fitted with the curve of length at age."""
