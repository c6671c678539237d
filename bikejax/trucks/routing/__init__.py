"""Truck routes: the static repositioning problem of Raviv, Tzur and Forma (2013). Arrays only."""
