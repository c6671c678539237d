"""The city as one network: a mean field of all the stations, and its targets."""
