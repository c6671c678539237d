"""A real city in the simulator: its riders, bikes and trucks, and the fleets and policies that are tried in it."""
