"""The search in C++. It takes the same kinds of step as the one in NumPy, which is its definition."""
