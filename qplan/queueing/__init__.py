"""Exact solutions of a first-come, first-served station, shared by the models that have one."""
