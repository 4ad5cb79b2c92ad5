"""Predictions from the loop expansion. Never imports the simulation."""
