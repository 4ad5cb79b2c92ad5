"""Simulators and estimators. Never imports the theory."""
