"""The Python API, which the command line itself calls. `qplan` hands these names on."""
