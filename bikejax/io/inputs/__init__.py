"""Operators' tables: trips, stations, status, feeds and matrices."""
