"""Epochs, F0, and the voiced, unvoiced and silent regions of a recording."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from diffsynth.analysis.band import (
    BAND_RATE_HZ,
    frame_levels,
    loud_level,
    low_harmonics,
    narrow_band,
)
from diffsynth.analysis.epochs import find_epochs
from diffsynth.analysis.lpc import find_predictors, inverse_filter
from diffsynth.analysis.periods import WINDOW_FRAMES, track_periods
from diffsynth.analysis.silence import FLOOR_PERCENTILE, find_quiet, resonate
from diffsynth.io.segments import Segment

logger = logging.getLogger(__name__)

REGIONS = ("voiced", "unvoiced", "silent")

FRAME_RATE_HZ = 200
"""That of the controls, whose module we avoid because it imports torch."""

HOP = BAND_RATE_HZ // FRAME_RATE_HZ

PIECE_S = 20
MARGIN_S = 2
"""A long recording is analysed in pieces, each with this much context on both sides."""

IDLE_F0_HZ = 120.0
"""The F0 track of a recording that has no voicing."""

RANGE_MARGIN = 1.1
"""The search goes this far past the F0 range, so that a voice at its edge is not cut in two."""

AT_EDGE = 1.03
EDGE_SHARE = 0.2
"""The user is warned if this share of voiced frames comes within AT_EDGE of the range's end."""

PERIODIC = 0.45
FAINT_DB = (-50.0, -30.0)
"""The correlation that a frame needs falls from 1 to PERIODIC over these levels, which count
from the loud frames': hum in a pause is periodic too."""

FLOORS_DB, FAINT_SHIFTS_DB = (-62.0, -33.0, -22.0), (-12.0, 19.0, 0.0)
"""Those levels move so as to start just above the recording's noise floor. A floor of digital
silence says nothing of hum, and a very high one is no floor but speech without pauses."""

WHITENING_BLUR_HZ = 60.0
"""Keeps the inverse filter from cancelling the harmonics of a high voice."""


@dataclass(frozen=True, eq=False)
class Voicing:
    """What the glottis does in one recording. Frame i sits at i / 200 s.

    Attributes:
        epochs_s: The glottal closures, ``(epochs,)``.
        epoch_f0_hz: The reciprocal of the time to the next epoch, or for the last of a voiced
            stretch, from the one before.
        strength: Strength of excitation at each epoch, in the units of the samples.
        f0_hz: ``(frames,)``, interpolated through the gaps in voicing.
        voiced, silent: ``(frames,)``, boolean. A frame that is neither is unvoiced.
    """

    epochs_s: np.ndarray
    epoch_f0_hz: np.ndarray
    strength: np.ndarray
    f0_hz: np.ndarray
    voiced: np.ndarray
    silent: np.ndarray
    duration_s: float

    @property
    def clean(self) -> np.ndarray:
        """The voiced frames that have clean harmonics, ``(frames,)``."""
        return self.voiced

    @property
    def regions(self) -> list[Segment]:
        """Segments named as in REGIONS, which cover the recording."""
        kind = np.where(self.voiced, 0, 1 + self.silent)
        starts = np.flatnonzero(np.diff(kind, prepend=-1))
        edges_s = [0.0, *((starts[1:] - 0.5) / FRAME_RATE_HZ).tolist(), self.duration_s]
        return [Segment(edges_s[i], edges_s[i + 1], REGIONS[k]) for i, k in enumerate(kind[starts])]

    @property
    def region_times_s(self) -> np.ndarray:
        """The time spent in each of REGIONS."""
        regions = self.regions
        return np.array(
            [sum(r.duration_s for r in regions if r.label == k) for k in REGIONS], float
        )


def find_voicing(
    samples: np.ndarray,
    sample_rate: int,
    *,
    f0_min_hz: float | None = None,
    f0_max_hz: float | None = None,
    name: object = "the recording",
) -> Voicing:
    """Analyse a mono recording, ``(samples,)``, of any level and polarity.

    Args:
        name: What a warning calls the recording.
    """
    f0_min_hz, f0_max_hz = f0_min_hz or 60.0, f0_max_hz or 600.0
    frames = math.ceil(len(samples) * FRAME_RATE_HZ / sample_rate)
    loud_db = loud_level(samples, sample_rate)
    epoch_tables, frame_tables = [], []
    for start_s in range(0, math.ceil(frames / FRAME_RATE_HZ), PIECE_S):
        first_s, stop_s = max(start_s - MARGIN_S, 0), start_s + PIECE_S
        piece = samples[first_s * sample_rate : (stop_s + MARGIN_S) * sample_rate]
        signal = narrow_band(piece, sample_rate, f0_min_hz)
        per_epoch, per_frame = _measure(signal, loud_db, f0_min_hz, f0_max_hz)
        per_epoch[0] += first_s
        epoch_tables.append(per_epoch[:, (per_epoch[0] >= start_s) & (per_epoch[0] < stop_s)])
        kept = slice((start_s - first_s) * FRAME_RATE_HZ, (stop_s - first_s) * FRAME_RATE_HZ)
        frame_tables.append(per_frame[:, kept])

    epochs_s, epoch_f0_hz, strength = np.hstack(epoch_tables)
    f0_hz, band_db = np.hstack(frame_tables)
    voiced = f0_hz > 0
    if voiced.any():
        _warn_at_edge(f0_hz[voiced], f0_min_hz, f0_max_hz, name)
        f0_hz = np.interp(np.arange(frames), np.flatnonzero(voiced), f0_hz[voiced])
    else:
        f0_hz = np.full(frames, IDLE_F0_HZ)
    silent = find_quiet(band_db) & ~voiced
    duration_s = len(samples) / sample_rate
    return Voicing(epochs_s, epoch_f0_hz, strength, f0_hz, voiced, silent, duration_s)


def _warn_at_edge(f0_hz: np.ndarray, f0_min_hz: float, f0_max_hz: float, name: object) -> None:
    message = "%s: F0 is at the edge of the range; if it goes further, change %s=%g"
    if np.mean(f0_hz < f0_min_hz * AT_EDGE) > EDGE_SHARE:
        logger.warning(message, name, "f0_min_hz", f0_min_hz)
    if np.mean(f0_hz > f0_max_hz / AT_EDGE) > EDGE_SHARE:
        logger.warning(message, name, "f0_max_hz", f0_max_hz)


def _measure(
    signal: np.ndarray, loud_db: float, f0_min_hz: float, f0_max_hz: float
) -> tuple[np.ndarray, np.ndarray]:
    """Two tables for one piece at BAND_RATE_HZ.

    Returns:
        Time in seconds, F0 and strength, ``(3, epochs)``; and F0 (0 where unvoiced) and the
        level near 3 kHz, ``(2, frames)``.
    """
    centres = np.arange(0, len(signal), HOP)
    level_db, band_db = (
        frame_levels(x, centres, WINDOW_FRAMES * HOP) for x in (signal, resonate(signal))
    )
    floor_db = np.percentile(level_db, FLOOR_PERCENTILE)
    level_db -= loud_db + np.interp(floor_db - loud_db, FLOORS_DB, FAINT_SHIFTS_DB)
    residual = _whiten(signal)
    low_residual = low_harmonics(residual)
    # The speech alone repeats at F1's period too, and the residual alone is easily lost in noise.
    periods = track_periods(
        [low_harmonics(signal), low_residual],
        np.interp(level_db, FAINT_DB, [1, PERIODIC]),
        hop=HOP,
        shortest=BAND_RATE_HZ / (f0_max_hz * RANGE_MARGIN),
        longest=BAND_RATE_HZ / (f0_min_hz / RANGE_MARGIN),
    )
    periodic = periods > 0
    if not periodic.any():
        return np.empty((3, 0)), np.array([periods, band_db])

    every_sample = np.arange(len(signal))
    period = np.interp(every_sample, centres[periodic], periods[periodic])
    measured = np.interp(every_sample, centres, periodic) > 0.5
    epochs = find_epochs(signal, residual, np.abs(low_residual), period, measured)
    voiced = periodic | epochs.cover(centres)
    return (
        np.array([epochs.times / BAND_RATE_HZ, BAND_RATE_HZ / epochs.periods, epochs.strength]),
        np.array([voiced * BAND_RATE_HZ / period[centres], band_db]),
    )


def _whiten(signal: np.ndarray) -> np.ndarray:
    """The residual of a 10th-order prediction over 30 ms, renewed every 10 ms."""
    edges = np.append(np.arange(0, len(signal), 2 * HOP), len(signal))
    blur = WHITENING_BLUR_HZ / BAND_RATE_HZ
    predictors = find_predictors(signal, edges[:-1] + HOP, order=10, window=6 * HOP, smoothing=blur)
    return inverse_filter(signal, predictors, edges)
