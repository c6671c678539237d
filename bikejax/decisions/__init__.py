"""Decisions read off the penalty curves. Arrays only."""
