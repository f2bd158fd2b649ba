"""Reddy & Yegnanarayana, "Incorporation of excitation source and duration variations in speech
synthesized at different speaking rates".

Measures what changes from slow to fast speech, judges the three methods of changing rate against
the real fast takes, and makes the paper's AB test.

DATA has the folders slow/ and fast/, with files of the same names.
"""

import numpy as np
from common import arguments, save
from matplotlib.figure import Figure

from diffsynth import analyze, listening_test, say, stretch

SENTENCES = (
    "Six fish swam past, and then the tide turned.",
    "Put the kettle on, please, and fetch some cups.",
    "The shop is shut, so we must wait.",
    "She sells seeds, soap and string.",
)
METHODS = ("uniform", "nonuniform", "nonuniform_f0")
REGIONS = ("voiced", "unvoiced", "silent")
PAPERS_SLOPES = (0.68, 0.69, 1.434)


def render(folder):
    say(SENTENCES, rate=0.9, out=folder / "slow")
    say(SENTENCES, rate=1.4, out=folder / "fast")
    return folder


def measure(folder, names):
    """For each sentence: the three regions' times, the mean F0 and the mean strength."""
    found = analyze(folder).summaries
    columns = (*(f"{region}_s" for region in REGIONS), "mean_f0_hz", "mean_strength")
    table = np.array([[getattr(found[name], key) for key in columns] for name in names], float)
    return table[:, :3], table[:, 3], table[:, 4]


def draw_change(axes, factors, ratios, title):
    axes.plot(factors, ratios, "o")
    axes.axhline(1, color="grey", lw=0.8)
    axes.set(title=title, xlabel="fast / slow length")


def main():
    data, out = arguments(__doc__, "reddy_yegnanarayana")
    data = data or render(out / "rendered")
    sounds = (file for file in (data / "slow").iterdir() if file.suffix in (".wav", ".flac"))
    files = {file.stem: file for file in sorted(sounds) if (data / "fast" / file.name).exists()}
    slow_s, slow_hz, slow_strength = measure(data / "slow", files)
    fast_s, fast_hz, fast_strength = measure(data / "fast", files)
    factors = fast_s.sum(1) / slow_s.sum(1)

    figure = Figure((12, 6.4), layout="constrained")
    upper, lower = (row.subplots(1, n) for row, n in zip(figure.subfigures(2), (3, 4), strict=True))
    line = np.array([factors.min(), 1])
    for axes, region, paper, slow, fast in zip(
        upper, REGIONS, PAPERS_SLOPES, slow_s.T, fast_s.T, strict=True
    ):
        slope = (factors - 1) @ (fast - slow) / ((factors - 1) ** 2 @ slow)  # a line through (1, 1)
        draw_change(axes, factors, fast / slow.clip(min=0.005), f"{region} time, fast / slow")
        axes.plot(line, 1 + slope * (line - 1), label=f"fitted: {slope:.2f}")
        axes.plot(line, 1 + paper * (line - 1), "--", label=f"paper: {paper}")
        axes.legend()
        print(f"slope of {region} time: {slope:.2f}; the paper has {paper}")
    changes = {"F0": fast_hz / slow_hz, "excitation strength": fast_strength / slow_strength}
    for axes, (name, ratios) in zip(lower, changes.items(), strict=False):
        draw_change(axes, factors, ratios, f"{name}, fast / slow")
        print(
            f"{name}: up in {(ratios > 1).sum()} of {len(files)}, median x {np.median(ratios):.2f}"
        )

    for place, method in enumerate(METHODS):
        for file, factor in zip(files.values(), factors.clip(0.4, 2.5), strict=True):
            stretch(
                file, factor=factor, method=method, out=out / method / file.stem, overwrite=True
            )
        made_s, made_hz, _ = measure(out / method, files)
        misplaced = 100 * np.abs(made_s - fast_s).sum(1) / 2 / fast_s.sum(1)
        semitones = np.abs(12 * np.log2(made_hz / fast_hz))
        for axes, errors in zip(lower[2:], (misplaced, semitones), strict=True):
            axes.plot(np.full(len(files), place), errors, "o", alpha=0.4, color="C0")
            axes.plot(place, errors.mean(), "_", color="black", ms=30)
        print(f"{method}: {misplaced.mean():.1f} % misplaced, F0 {semitones.mean():.1f} st off")
    for axes, title in zip(
        lower[2:], ("time in the wrong region (%)", "F0 error (st)"), strict=True
    ):
        axes.set(title=title, xticks=range(3), xticklabels=("U", "NU", "NU + F0"), xlim=(-0.5, 2.5))
    save(figure, out)

    rows = (f"{m}/{name}/{name}.wav,{m},{name}\n" for m in METHODS for name in list(files)[:4])
    (out / "stimuli.csv").write_text("audio,group,item\n" + "".join(rows), encoding="utf-8")
    question = "Which sounds more natural?"
    test = {"task": "ab", "question": question, "out": out / "test", "overwrite": True}
    print(listening_test(out / "stimuli.csv", **test))


if __name__ == "__main__":
    main()
