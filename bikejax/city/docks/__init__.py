"""How many docks each of a city's stations should have."""
