"""From past trips to rates, and from a plan back to past trips."""
