"""Trip files, from their columns to rentals and returns at known stations."""
