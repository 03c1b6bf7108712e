"""Formulas as trees: read from text, rearranged, differentiated and computed, never run as code."""
