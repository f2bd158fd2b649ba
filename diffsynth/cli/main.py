"""The ``diffsynth`` command."""

import gc
import sys
from collections.abc import Sequence
from io import TextIOWrapper

from diffsynth.cli.arguments import parse_arguments
from diffsynth.cli.command import find_command
from diffsynth.cli.help import command_help, overview
from diffsynth.cli.job import Status, explain, run_job


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, TextIOWrapper):  # redirected on Windows, it has no IPA
            stream.reconfigure(errors="backslashreplace")
    try:
        return _dispatch(sys.argv[1:] if argv is None else list(argv))
    except KeyboardInterrupt:
        print("diffsynth: interrupted; the same command carries on", file=sys.stderr)
        return Status.INTERRUPTED
    except Exception as error:
        print(f"diffsynth: {explain(error)}", file=sys.stderr)
        return Status.FAILED
    finally:
        if argv is None:  # the process is ending, and need not look for cycles first
            gc.freeze()


def _dispatch(words: list[str]) -> Status:
    if not words:
        print(overview(), file=sys.stderr)
        return Status.FAILED
    if words[0] in ("--help", "-h", "help"):
        print(command_help(find_command(words[1])) if words[1:] else overview())
        return Status.DONE
    if words[0] == "--version":
        from importlib.metadata import version

        print("diffsynth", version("diffsynth-klatt"))
        return Status.DONE
    command = find_command(words[0])
    if {"--help", "-h"} & set(words):
        print(command_help(command))
        return Status.DONE
    arguments = parse_arguments(command, words[1:])

    from diffsynth.cli import configs  # Hydra takes a good part of a second

    with configs.hydra_for(command, arguments) as composer:
        if arguments.show:
            composer.show(arguments.show, resolve=arguments.resolve)
            return Status.DONE
        if composer.is_sweep():
            from diffsynth.cli import sweep

            return sweep.run_sweep(command, arguments, composer)
        config = composer.config()
        settings, chdir = configs.to_settings(config), bool(config.hydra.job.chdir)
    return run_job(command, arguments, settings, chdir=chdir)
