"""Two types of bike at one station: the rule for their curves, and the best stocks of each. Arrays only."""
