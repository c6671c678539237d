"""Birth-death chains with costs: kernels, derivative rules and batching. Arrays only."""
