"""Each option is declared once, in a small group. Keywords, docstrings, flags and help follow from that.

`--help` loads the groups, so their modules import neither JAX nor pandas, except for the type checker.
"""
