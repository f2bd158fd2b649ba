"""Run the ready experiments on real data, for the tables of docs/results/ablations.md.

Usage: python scripts/benchmarks/ablations.py FOLDER [EXPERIMENT ...]

The sweeps stay in FOLDER, so the same command carries on if it is stopped.
"""

import contextlib
import sys
from pathlib import Path

import slow_and_fast
from harness import DATA, print_table

from diffsynth import compare
from diffsynth.cli import main

ENGLISH = 100  # sentences, of which a quarter are held out
FOR_SOUND = 12  # where the sources are fitted too
SENTENCES = [f"{talker}_a000{number}.wav" for talker in ("jmk", "slt") for number in (1, 2, 3)]


def commands(folder):
    """Each experiment's command, without its name and ``out``."""
    english = sorted((DATA / "english").glob("*.flac"))
    formants = ["fit", *english[:ENGLISH], "heldout=0.25", "preset=formants"]
    sound = ["fit", *english[:FOR_SOUND], "heldout=0.25"]
    sentences = [DATA / "sentences" / name for name in SENTENCES]
    return {
        "models": formants,
        "methods": formants,
        "couplings": formants,
        "consonant_terms": formants,
        "model_losses": sound,
        "bursts": sound,
        "slow_to_fast": ["fit", folder / "words", "preset=formants"],
        "losses": ["fit", *sentences, "heldout=1"],
        "sources": ["fit", *sentences, "heldout=1"],
        "engines": ["fit", *sentences, "heldout=1"],
        "limits": ["fit-durations", DATA / "jsut"],
        "rate": ["stretch", *sentences],
    }


def run(name, command, out):
    with contextlib.redirect_stdout(sys.stderr):
        main([*map(str, command), f"experiment={name}", f"out={out}"])
    found = compare(out)
    print(f"experiment={name}\n")
    rows = [(row.name, row.error or row.reason, row.excess, row.parameters) for row in found.rows]
    print_table(("run", found.metric, "excess over the best", "parameters"), rows)
    if scored := [row for row in found.rows if "f1_hz" in row.others]:
        print_formant_errors(out, scored)


def print_formant_errors(out, scored):
    """Each run's error in Hz, with its paired excess over the best run's, and the phone means'."""
    columns = []
    for number in (1, 2, 3):
        rows = compare(out, metric=f"f{number}_hz", out=out / f"f{number}").rows
        cells = [in_hertz(row) for row in rows if row.error]
        columns.append([*cells, f"{scored[0].others[f'f{number}_phone_mean_hz']:.0f}"])
    names = [*(row.name for row in scored), "phone means"]
    print_table(("run", "F1", "F2", "F3"), zip(names, *columns, strict=True))


def in_hertz(row):
    paired = f" ({row.excess.low:+.0f} to {row.excess.high:+.0f})" if row.excess.value else ""
    return f"{row.error.value:.0f}{paired}"


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    known = commands(folder)
    for name in sys.argv[2:] or known:
        if name == "slow_to_fast":
            slow_and_fast.main("japanese", folder / "words")
        run(name, known[name], folder / name)
