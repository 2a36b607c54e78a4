"""Fusion of centres by their effect on an event, a count or survival."""
