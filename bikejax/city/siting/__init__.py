"""Stations that open and close."""
