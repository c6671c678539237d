"""Checks that a user can run: the thesis's tables, and a device's answers against SciPy's."""
