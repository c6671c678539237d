"""The simulated days in C++."""
