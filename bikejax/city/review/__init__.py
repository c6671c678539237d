"""A past day, from a recorded history and from the drivers' answers. Times are minutes since that day began."""
