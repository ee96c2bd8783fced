"""The columns that growth may depend on: their formulas, and their numbers and labels."""
