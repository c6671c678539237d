"""The stencil as C++, for CPUs. It only makes faster what the rest of `chain` defines in JAX."""
