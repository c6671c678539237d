"""Data that ships with the package: the thesis's test stations and a synthetic city."""
