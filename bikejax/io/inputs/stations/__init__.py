"""The station list, the status now, and the status in the past."""
