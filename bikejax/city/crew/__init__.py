"""Trucks that are followed through their drivers' answers.

The `Desk` is the one way in. It keeps all of its state in a `DispatchLog`.
"""
