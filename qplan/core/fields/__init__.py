"""Quantities with units, and the field types that models declare."""
