"""Figures: each builder takes data and returns a Matplotlib `Figure`."""
