"""Theories and statistics that go beyond the paper."""
