"""Building and loading the one C++ library, and operations that may run in it. Each layer keeps its own C++."""
