"""The command line: Hydra's composition and sweeps, and nothing for any one command."""

from diffsynth.cli.main import main
