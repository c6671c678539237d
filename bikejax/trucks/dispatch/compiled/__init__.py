"""The stations' values and a truck's choice, in C++."""
