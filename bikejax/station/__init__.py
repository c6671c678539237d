"""One station, batched: penalty curves, waiting users, the thesis's grid, long runs and simulation."""
