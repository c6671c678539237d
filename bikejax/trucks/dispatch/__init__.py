"""Trucks by day: what each stock is worth when more visits may follow, and the stop that saves most a minute."""
