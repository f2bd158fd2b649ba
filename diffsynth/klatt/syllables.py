"""Random syllables with their true controls, for training and testing models."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

from diffsynth.errors import DiffsynthError
from diffsynth.klatt.batches import stack
from diffsynth.klatt.controls import FRAME_RATE_HZ, Controls
from diffsynth.klatt.synthesizer import Klatt
from diffsynth.limits import MAX_UTTERANCE_S

# A man's formants and the parallel levels are from Klatt, "Software for a cascade/parallel formant
# synthesizer". Vowels are drawn between neighbours in this ring: heed, hid, head, had, hod, ...
VOWELS_HZ = np.array(
    [
        (310, 2020, 2960),
        (400, 1800, 2570),
        (530, 1680, 2500),
        (620, 1660, 2430),
        (700, 1220, 2600),
        (600, 990, 2570),
        (450, 1100, 2350),
        (350, 1250, 2200),
        (470, 1270, 1540),
        (620, 1220, 2550),
    ]
)
HIGHER_HZ = (3500, 4500, 5500)
MEAN_BANDWIDTHS_HZ = np.array((70, 100, 150, 250, 300, 500))
"""The centre of the draw. It defines the data set: a seed must always give the same syllables."""


@dataclass(frozen=True)
class Place:
    """A place of articulation: F1 to F3 at the constriction, and the levels of its noise."""

    locus_hz: tuple[float, float, float]
    parallel_db: tuple[float, ...]
    bypass_db: float = 0.0


PLACES = (
    Place((250, 1100, 2150), (0, 0, 0, 0, 0, 0), bypass_db=50),  # labial
    Place((250, 1600, 2600), (0, 0, 30, 45, 57, 63)),  # alveolar
    Place((250, 1990, 2850), (0, 0, 57, 48, 48, 46)),  # palatal and velar
)
MANNERS = ("stop", "fricative", "nasal", "glide")

SHORTEST_S = 0.2
"""Less leaves no room for both a consonant and a vowel."""


class Syllables(Dataset[tuple[Tensor, Controls]]):
    """Consonant-vowel syllables by random talkers, from a man to a child.

    An item is the audio, ``(samples,)``, and its controls, as a batch of one. It depends only on
    the seed and its index. Give ``Syllables.collate`` to a ``DataLoader`` as its ``collate_fn``.

    Args:
        count: How many there are.
        duration_s: Of each.
        sample_rate: Of the audio, in Hz.
        seed: Of the controls. The audio is what ``Klatt(engine="recursive")`` makes of them.

    Examples:
        >>> from torch.utils.data import DataLoader
        >>> loader = DataLoader(Syllables(64), batch_size=16, collate_fn=Syllables.collate)
        >>> audio, controls = next(iter(loader))
        >>> audio.shape, controls.formants_hz.shape
        (torch.Size([16, 8000]), torch.Size([16, 100, 6]))
    """

    def __init__(
        self, count: int, *, duration_s: float = 0.5, sample_rate: int = 16000, seed: int = 0
    ) -> None:
        if count < 0 or seed < 0:
            raise DiffsynthError(f"count and seed cannot be negative, but are {count} and {seed}")
        if not SHORTEST_S <= duration_s <= MAX_UTTERANCE_S:
            limits = f"{SHORTEST_S} to {MAX_UTTERANCE_S}"
            raise DiffsynthError(f"duration_s must be from {limits}, not {duration_s}")
        self._count, self._seed = count, seed
        self._frames = round(duration_s * FRAME_RATE_HZ)
        self._klatt = Klatt(sample_rate, engine="recursive")

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int) -> tuple[Tensor, Controls]:
        return self.__getitems__([index])[0]

    def __getitems__(self, indices: list[int]) -> list[tuple[Tensor, Controls]]:
        """A ``DataLoader`` calls this, so that a batch is spoken at once."""
        numbers = [range(self._count)[index] for index in indices]
        rows = [_draw(np.random.default_rng([self._seed, n]), self._frames) for n in numbers]
        return list(zip(self._klatt(stack(rows, self._frames)), rows, strict=True))

    @staticmethod
    def collate(items: list[tuple[Tensor, Controls]]) -> tuple[Tensor, Controls]:
        """Items as one batch: ``(batch, samples)`` and its controls."""
        sounds, rows = zip(*items, strict=True)
        return torch.stack(sounds), stack(rows, rows[0].f0_hz.shape[1])


def _draw(random: np.random.Generator, frames: int) -> Controls:
    """One syllable. Times count from the consonant's release."""
    duration_s = frames / FRAME_RATE_HZ
    release_s = random.uniform(0.2, 0.35) * min(duration_s, 0.5)
    time_s = np.arange(frames) / FRAME_RATE_HZ - release_s
    manner, place = MANNERS[random.integers(len(MANNERS))], PLACES[random.integers(len(PLACES))]
    youth = random.uniform()  # 0 for a man, about 0.6 for a woman, and 1 for a child

    ring = random.uniform(0, len(VOWELS_HZ))
    vowel_hz, next_hz = VOWELS_HZ[int(ring)], VOWELS_HZ[(int(ring) + 1) % len(VOWELS_HZ)]
    vowel_hz = vowel_hz + ring % 1 * (next_hz - vowel_hz)
    glide = time_s.clip(min=0) / random.uniform(0.008, 0.016) / (2 if manner == "glide" else 1)
    remaining = (1 + glide) * np.exp(-glide)  # critically damped
    lower_hz = vowel_hz + remaining[:, None] * (np.array(place.locus_hz) - vowel_hz)
    tract = (1 + 0.32 * youth) * random.uniform(0.96, 1.04)
    formants_hz = tract * np.hstack([lower_hz, np.tile(HIGHER_HZ, (frames, 1))])
    f0_hz = 110 * 2 ** (1.25 * youth + random.uniform(-0.25, 0.25))

    tracks = {
        "f0_hz": f0_hz * 2 ** (random.uniform(-0.4, 0.2) * time_s / duration_s),
        "bandwidths_hz": MEAN_BANDWIDTHS_HZ * random.uniform(0.75, 1.35, formants_hz.shape[1]),
        "open_quotient": random.uniform(0.4, 0.7),
        "tilt_db": random.uniform(0, 12),
        "parallel_db": np.array(place.parallel_db),
        "bypass_db": place.bypass_db,
        **_sources(random, manner, time_s),
    }
    controls = Controls(formants_hz=torch.tensor(formants_hz[None], dtype=torch.float32), **tracks)
    fade = np.interp(time_s + release_s, [0, 0.015, duration_s - 0.04, duration_s], [0, 1, 1, 0])
    levels = ("voicing_db", "aspiration_db", "frication_db")
    return replace(controls, **{n: getattr(controls, n) * torch.tensor(fade) for n in levels})


def _sources(random: np.random.Generator, manner: str, time_s: np.ndarray) -> dict[str, np.ndarray]:
    """The tracks that tell one manner from another."""

    def track(*corners: tuple[float, float]) -> np.ndarray:
        return np.interp(time_s, *np.transpose(corners))

    voiced = manner in ("nasal", "glide") or random.uniform() < 0.5
    vowel_db, breath_db = random.uniform(56, 64), random.uniform(20, 45)
    lag_s = random.uniform(0.03, 0.07) if manner == "stop" and not voiced else 0.0
    puff_db = 60 if lag_s else breath_db
    consonant_db = voiced * {"stop": 38, "fricative": 47, "nasal": 54, "glide": 54}[manner]
    tracks = {
        "voicing_db": track((lag_s - 0.005, consonant_db), (lag_s + 0.01, vowel_db)),
        "aspiration_db": track((lag_s, puff_db), (lag_s + 0.015, breath_db)) * (time_s >= 0),
    }
    if manner == "stop":
        tracks["frication_db"] = track((-0.01, 0), (-0.005, 60), (0.005, 55), (0.015, 0))
    elif manner == "fricative":
        tracks["frication_db"] = track((-0.01, 50 if voiced else 60), (0.015, 0))
    elif manner == "nasal":
        tracks["nasal_zero_hz"] = track((0, 450), (0.04, float(Controls.nasal_pole_hz)))
    return tracks
