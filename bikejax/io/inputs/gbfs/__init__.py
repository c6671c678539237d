"""GBFS 1.0 to 3.x: what its documents hold, and finding those of one system."""
