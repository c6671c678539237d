"""The thesis's tables, computed again. It has no inputs, so it needs no request."""
