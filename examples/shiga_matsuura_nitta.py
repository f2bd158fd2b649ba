"""Shiga, Matsuura & Nitta, "Segmental duration control based on an articulatory model".

Draws the four articulators in "arayuru genjitsu", as Figure 4 does, and its durations against rate.

DATA is Japanese label files, to which the paper's own model is then fitted. Without it, the
built-in model is used, which has our additions.
"""

import numpy as np
import torch
from common import arguments, save
from matplotlib.figure import Figure

from diffsynth import fit_durations
from diffsynth.timing import load_timing, read_sentence

PHONES = "sil a r a y u r u g e N j i ts u sil".split()  # noqa: SIM905
MORAS = 8
ORGANS = ("lips", "jaw", "front tongue", "back tongue")
SHOWN_MORA_S = 0.13


def main():
    data, out = arguments(__doc__, "shiga_matsuura_nitta")
    model = fit_durations(data, additions="none").model if data else load_timing("japanese")
    labels = out / "arayuru_genjitsu.lab"  # its times are not used, since a mora's is given
    labels.write_text("".join(f"{n / 10} {(n + 1) / 10} {p}\n" for n, p in enumerate(PHONES)))

    def timed(mora_s):
        read = read_sentence(labels, mora_s=mora_s)
        with torch.no_grad():
            return read, model(model.batch([read.sentence]))[1:-1].numpy()

    figure = Figure((12, 6), layout="constrained")
    left, right = figure.subfigures(1, 2, width_ratios=(3, 2))
    read, durations_s = timed(SHOWN_MORA_S)
    edges_s = np.cumsum([0, *durations_s])
    time_s = torch.linspace(0, edges_s[-1], 600)
    panels = left.subplots(len(ORGANS), sharex=True)
    for axes, organ, track in zip(
        panels, ORGANS, model.movements(read.sentence, time_s).T, strict=True
    ):
        axes.plot(time_s, track)
        axes.vlines(edges_s, 0, 1, "grey", ":", lw=0.7)
        axes.set(ylabel=organ, ylim=(0, 1))
    panels[0].secondary_xaxis("top").set_ticks(edges_s[:-1] + durations_s / 2, PHONES[1:-1])
    panels[-1].set_xlabel("time (s); 0 is shut, and 1 open")

    moras_ms = np.arange(40, 201, 10)
    table_ms = 1000 * np.array([timed(mora_ms / 1000)[1] for mora_ms in moras_ms])
    is_vowel = np.array([phone.is_vowel for phone in read.phones[1:-1]])
    means_ms = {
        "a mora": table_ms.sum(1) / MORAS,
        "a vowel": table_ms[:, is_vowel].mean(1),
        "a consonant": table_ms[:, ~is_vowel].mean(1),
    }
    axes = right.subplots()
    axes.plot(moras_ms, moras_ms, "--", color="grey", label="the mora asked for")
    for name, mean_ms in means_ms.items():
        axes.plot(moras_ms, mean_ms, "o-", ms=3, label=name)
        print(f"{name}: {mean_ms[-1]:.0f} ms at 200 ms a mora, and {mean_ms[0]:.0f} ms at 40")
    axes.set(xlabel="mora interval asked for (ms)", ylabel="mean duration (ms)", ylim=(0, None))
    axes.legend()
    save(figure, out)


if __name__ == "__main__":
    main()
