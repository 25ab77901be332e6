"""The planning commands."""

COMMANDS = ()
