"""The commands that start from a request log."""

COMMANDS = ()
