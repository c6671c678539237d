"""Trucks, as arrays: one fleet and one model of roads, which routes, dispatch and simulation share."""
