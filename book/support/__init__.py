"""Figures, experiments and comparisons that would clutter a chapter."""
