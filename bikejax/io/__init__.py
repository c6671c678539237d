"""Operators' files in, result files out."""
