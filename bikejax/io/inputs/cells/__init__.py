"""What a cell says: a number, a flag, a date or a time."""
