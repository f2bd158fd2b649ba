"""Fit each phone's sources, noise and nasality to a speaker's recordings, with the formants held.

The synthesizer's expected spectrum is compared with the measured one on frames drawn at random.
No waveform is made, and a step costs the same however large the corpus is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, pad

from diffsynth.fitting.prosody import ORIGIN, fit_prosody, phone_medians, set_free
from diffsynth.klatt.controls import CONTROLS, FRAME_RATE_HZ
from diffsynth.klatt.response import KNEE_HZ, band_centres_hz, expected_power, measured_power
from diffsynth.models.base import TrajectoryModel, named_tables
from diffsynth.models.excitation import Excitation
from diffsynth.models.utterance import MOVING_FORMANTS, Utterance
from diffsynth.optimise import Adam, Optimiser, minimise

STEPS = 120
FRAMES_A_STEP = 640
STEP_SIZE = 0.09  # in spreads
LEVEL_STEP_DB = 0.15
PRIOR_WEIGHT = 0.003  # only holds what the recordings say nothing about
WINDOW_MS = 12.0  # short enough to show a burst, long enough to even out most voices' pulses
FLOOR_DB = -75.0  # below a recording's vowels; nobody hears a weaker band
MEL_KNEE_HZ = 700.0
ROBUST_DB = 3.0  # larger errors count in proportion, so a misplaced boundary does little harm
BREATHIEST_DB = -14.0  # a sonorant's aspiration over its voicing: more would sound hoarse
BREATH_WEIGHT = 0.05  # for each dB beyond; a spectrum this coarse cannot tell noise from voice
LEVEL_FRAMES = 24  # enough to know the model's loudness within a fraction of a dB
CONTEXT_PHONES = 2  # on either side: a frame ramps to its neighbour, whose timing hangs on the next
# How often a frame is drawn: a vowel's are many and alike, a release's few and each different.
SILENCE_WEIGHT, VOWEL_WEIGHT, CONSONANT_WEIGHT, RELEASE_WEIGHT = 0.05, 0.3, 1.0, 2.5
# These two are off until they are fitted, and what is off has no gradient.
STARTING_BACKGROUND_DB = 10.0
STARTING_TOP_GAP_HZ = 1000.0
BURST_BAND_HZ = 1000.0  # a burst shows above this, and a voice bar does not
BURST_RANGE = 1e-7  # of the loudest band's power: a rise from below this is no burst
SHORTEST_RELEASE_S = 0.005


@dataclass(frozen=True, eq=False)
class _Frames:
    """Frames that each carry the few phones around them, so that any can be drawn with any."""

    phones: Tensor
    boundaries_s: Tensor
    release_s: Tensor
    time_s: Tensor
    f0_hz: Tensor
    formants_hz: Tensor
    bandwidths_hz: Tensor
    power: Tensor

    def __getitem__(self, rows: Tensor) -> "_Frames":
        return _Frames(*(getattr(self, item.name)[rows] for item in fields(self)))

    @staticmethod
    def join(parts: Sequence["_Frames"]) -> "_Frames":
        names = (item.name for item in fields(_Frames))
        return _Frames(*(torch.cat([getattr(part, name) for part in parts]) for name in names))

    def expected(self, excitation: Excitation, source: str) -> Tensor:
        """The synthesizer's power at the normal level, ``(frames, bands)``."""
        time_s, level_db = self.time_s[:, None], torch.zeros_like(self.time_s)[:, None]
        deviation = time_s.new_zeros(*self.phones.shape, 3, MOVING_FORMANTS)
        alone = Utterance(
            self.phones, self.boundaries_s, deviation, time_s, self.f0_hz[:, None], level_db
        )
        tracks = self.formants_hz[:, None], self.bandwidths_hz[:, None]
        controls = excitation(alone, *tracks, release_s=self.release_s)
        return expected_power(controls, source=source)[:, 0]


def fit_excitation(
    model: TrajectoryModel,
    utterances: Sequence[Utterance],
    recordings: Sequence[np.ndarray],
    *,
    source: str = "klglott88",
    steps: int = STEPS,
    optimiser: Optimiser = Adam,
    seed: int = 0,
) -> list[float]:
    """Fit ``model.excitation`` in place, with the speaker's durations and pitch.

    Args:
        utterances: One for each recording, each a batch of one on the control grid.
        recordings: At 16 kHz.

    Returns:
        Each recording's ``level_db``.
    """
    excitation, device = model.excitation, model.is_vowel.device
    measured = [_measure(model, *pair) for pair in zip(utterances, recordings, strict=True)]
    fit_prosody(excitation.prosody, utterances)
    phones = np.concatenate([utterance.phones[0].cpu() for utterance in utterances])
    release_ms = 1000 * np.concatenate([release_s.cpu() for _, release_s in measured])
    set_free(excitation.release, phone_medians(release_ms, phones, len(model.phones)))
    frames = _Frames.join([own for own, _ in measured])
    lengths = torch.tensor([len(own.power) for own, _ in measured], device=device)
    recording = torch.repeat_interleave(lengths)
    loud = _Frames.join([_louder_half(own) for own, _ in measured])
    del measured
    weights = _weights(model, frames)
    _switch_on(excitation, frames.phones[:, CONTEXT_PHONES].unique())

    # Equally loud vowels to begin with, so that what one vowel lacks goes into its own voicing.
    measured_db = _loudness_db(loud.power)
    level_db = (measured_db - _expected_db(loud, excitation, source).median()).requires_grad_()
    floor = 10 ** ((measured_db + FLOOR_DB) / 10)
    draws = iter(_draw(weights, steps + 1, seed).to(device))
    band_weights = _band_weights().to(device)
    sung = model.mask(lambda phone: phone.is_sonorant and phone.voiced).to(device)
    tables = named_tables(excitation).values()
    changes: list[Tensor] = [table.change for table in tables]

    def objective() -> Tensor:
        rows = next(draws)
        batch, owner = frames[rows], recording[rows, None]
        expected = batch.expected(excitation, source) * 10 ** (level_db[owner] / 10)
        error_db = 10 * torch.log10((expected + floor[owner]) / (batch.power + floor[owner]))
        misfit = (torch.sqrt(error_db**2 + ROBUST_DB**2) @ band_weights).mean()
        hoarse_db = (excitation.aspiration() - excitation.voicing() - BREATHIEST_DB).relu() * sung
        prior = PRIOR_WEIGHT * torch.cat(changes).square().sum() / len(model.phones)
        return misfit + BREATH_WEIGHT * hoarse_db.sum() + prior

    minimise(
        objective,
        [level_db, *changes],
        steps=steps,
        step_size=[LEVEL_STEP_DB, *[STEP_SIZE] * len(changes)],
        optimiser=optimiser,
        keep_best=False,
    )
    for table in tables:
        table.mark(ORIGIN, table() != table.start)
    gain = CONTROLS["gain_db"]
    return (
        (measured_db - _expected_db(loud, excitation, source)).clamp(gain.low, gain.high).tolist()
    )


@torch.no_grad()
def _measure(
    model: TrajectoryModel, utterance: Utterance, recording: np.ndarray
) -> tuple[_Frames, Tensor]:
    """A recording's frames, and the release of each of its phones."""
    device = model.is_vowel.device
    utterance = utterance.to(device)
    samples = torch.as_tensor(recording - recording.mean(), dtype=torch.float32, device=device)
    power = measured_power(samples[None], window_ms=WINDOW_MS)[0]
    power = pad(power, (0, 0, 0, utterance.time_s.shape[1] - len(power)))
    release_s = measure_releases(model, utterance, power)
    margin, slot = (CONTEXT_PHONES, CONTEXT_PHONES), utterance.frames.slot[0]

    def around(values: Tensor, count: int = 1, mode: str = "constant") -> Tensor:
        return pad(values, margin, mode)[0].unfold(0, count + sum(margin), 1)[slot]

    formants_hz, bandwidths_hz = model.bounded_tracks(utterance)
    frames = _Frames(
        around(utterance.phones),
        around(utterance.boundaries_s, 2, "replicate"),
        around(release_s[None]),
        utterance.time_s[0],
        utterance.f0_hz[0],
        formants_hz[0],
        bandwidths_hz[0],
        power,
    )
    return frames, release_s


def measure_releases(model: TrajectoryModel, utterance: Utterance, power: Tensor) -> Tensor:
    """The time from each stop's burst to its end, ``(slots,)``; zero for other phones.

    The burst is the stop's sharpest rise in level.

    Args:
        power: The recording's, ``(frames, bands)``.
    """
    upper = power[:, band_centres_hz() > BURST_BAND_HZ]
    level = (upper + BURST_RANGE * power.max() + 1e-20).log().mean(-1)
    rise = level - torch.cat([level[:1], level[:1], level])[:-2]
    slot, end_s = utterance.frames.slot[0], utterance.boundaries_s[0, 1:]
    sharpest = torch.full_like(end_s, -torch.inf).scatter_reduce(0, slot, rise, "amax")
    frame = torch.arange(len(rise), device=rise.device) * (rise == sharpest[slot])
    burst_s = torch.zeros_like(end_s).scatter_reduce(0, slot, frame / FRAME_RATE_HZ, "amax")
    release_s = (end_s - burst_s).clamp(min=SHORTEST_RELEASE_S)
    return release_s * model.excitation.has_release[utterance.phones[0]]


def _switch_on(excitation: Excitation, heard: Tensor) -> None:
    background, gap = excitation.background, excitation.top_gap
    background.set(STARTING_BACKGROUND_DB, (background.group > 0) & (background() == 0))
    is_heard = torch.zeros_like(gap.known).index_fill(0, heard, True)
    gap.set(STARTING_TOP_GAP_HZ, (gap.group > 0) & (gap() == 0) & is_heard)


def _louder_half(frames: _Frames) -> _Frames:
    """``LEVEL_FRAMES`` frames, spread evenly through the louder half of a recording."""
    order = avg_pool1d(frames.power.sum(-1)[None], 5, 1, 2)[0].argsort(descending=True)
    return frames[order[torch.linspace(0, len(order) // 2, LEVEL_FRAMES).long()]]


def _loudness_db(power: Tensor) -> Tensor:
    """Each recording's level, from the power of its `_louder_half`."""
    return 10 * torch.log10(power.sum(-1).view(-1, LEVEL_FRAMES).mean(-1).clamp(min=1e-20))


@torch.no_grad()
def _expected_db(loud: _Frames, excitation: Excitation, source: str) -> Tensor:
    batches = torch.arange(len(loud.power)).split(FRAMES_A_STEP)
    return _loudness_db(torch.cat([loud[rows].expected(excitation, source) for rows in batches]))


def _weights(model: TrajectoryModel, frames: _Frames) -> Tensor:
    by_phone = torch.where(model.is_consonant, CONSONANT_WEIGHT, SILENCE_WEIGHT)
    by_phone = torch.where(model.is_vowel, VOWEL_WEIGHT, by_phone)
    until_s = frames.boundaries_s[:, CONTEXT_PHONES + 1] - frames.time_s
    released = (until_s > 0) & (until_s < frames.release_s[:, CONTEXT_PHONES])
    return torch.where(released, RELEASE_WEIGHT, by_phone[frames.phones[:, CONTEXT_PHONES]])


def _band_weights() -> Tensor:
    """Each band's width in mels, as a share. The top one has none: resampling dulls it."""
    centres_hz = band_centres_hz()[:-1]
    widths = (centres_hz + KNEE_HZ) / (centres_hz + MEL_KNEE_HZ)
    return pad(widths / widths.sum(), (0, 1))


def _draw(weights: Tensor, steps: int, seed: int) -> Tensor:
    """Each step's frames, ``(steps, frames)``: one from each equal share of the weight."""
    total = weights.cpu().double().cumsum(0)
    count = min(FRAMES_A_STEP, len(total))
    places = torch.rand(steps, count, generator=torch.Generator().manual_seed(seed))
    return torch.searchsorted(total[:-1], (torch.arange(count) + places) * total[-1:] / count)
