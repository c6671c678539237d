"""How a job is asked for. Nothing here imports JAX, NumPy or Polars, so that `--help` answers at once."""
