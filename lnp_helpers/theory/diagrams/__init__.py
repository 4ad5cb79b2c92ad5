"""Feynman diagrams: generated from the rules, then drawn, written out and evaluated."""

from lnp_helpers.theory.diagrams.diagram import Diagram, evaluate_cumulant, generate_diagrams

__all__ = ["Diagram", "evaluate_cumulant", "generate_diagrams"]
