"""The city as one network: a mean field of all the stations, its targets, and a simulator that checks them."""
