"""Checking a device: its answers against SciPy, and its times."""
