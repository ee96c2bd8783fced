"""From one vector to each row's own curve: links, bounds, formulas, units, angles and the start of the curve."""
