"""One file for each command: a function whose keyword arguments are its settings.

The command line reads a function's signature and docstring without running its file, so a
signature may use only the standard library and the modules in `diffsynth.cli.command.LIGHT`.
"""
