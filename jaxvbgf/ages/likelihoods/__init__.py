"""How lengths scatter about a curve, whichever curve it is."""
