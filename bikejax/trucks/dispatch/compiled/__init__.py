"""A truck's choice in C++."""
