"""The annealer in C++. From one seed it takes the very steps of the one in Python, which is its definition."""
