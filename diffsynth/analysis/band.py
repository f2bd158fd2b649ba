"""The narrow-band version of a recording in which voicing is measured, and levels in it."""

import math

import numpy as np

BAND_RATE_HZ = 8000
"""The sample rate of Reddy & Yegnanarayana's method."""

HARMONICS_BELOW_HZ = 1200.0
"""Higher up, breath and jitter blur the harmonics of many voices."""

SILENT_DB = -200.0
"""The level given to digital silence."""


def narrow_band(samples: np.ndarray, sample_rate: int, lowest_hz: float) -> np.ndarray:
    """Remove the offset and the rumble, and go to BAND_RATE_HZ, in one transform with no delay."""
    common = math.gcd(sample_rate, BAND_RATE_HZ)
    ring_s = 3 / lowest_hz
    blocks = _quick_size((len(samples) / sample_rate + ring_s) * common)
    size, new_size = blocks * sample_rate // common, blocks * BAND_RATE_HZ // common
    centred = (samples - samples.mean(dtype=np.float64)).astype(np.float32)
    spectrum = np.fft.rfft(centred, size)[: new_size // 2 + 1]
    edges_hz = [0.4 * lowest_hz, lowest_hz, 0.45 * BAND_RATE_HZ, 0.5 * BAND_RATE_HZ]
    spectrum *= np.interp(np.arange(len(spectrum)) * sample_rate / size, edges_hz, [0, 1, 1, 0])
    signal = np.fft.irfft(spectrum, new_size)[
        : math.ceil(len(samples) * BAND_RATE_HZ / sample_rate)
    ]
    return signal.astype(np.float64) * (new_size / size)


def low_harmonics(signal: np.ndarray) -> np.ndarray:
    """A signal at BAND_RATE_HZ, gently low-passed at HARMONICS_BELOW_HZ."""
    taps = np.sinc(2 * HARMONICS_BELOW_HZ / BAND_RATE_HZ * np.arange(-5, 6)) * np.hanning(13)[1:-1]
    return np.convolve(signal, taps / taps.sum())[5:-5]


def frame_levels(signal: np.ndarray, centres: np.ndarray, window: int) -> np.ndarray:
    """Mean power in dB of the ``window`` samples around each centre."""
    energy = np.append(0, np.cumsum(signal**2))
    start, stop = (np.clip(centres + side * window // 2, 0, len(signal)) for side in (-1, 1))
    return _decibels((energy[stop] - energy[start]) / np.maximum(stop - start, 1))


def loud_level(samples: np.ndarray, sample_rate: int) -> float:
    """The level in dB that the loudest 1 % of a recording passes, in blocks of 20 ms."""
    block = min(sample_rate // 50, len(samples))
    blocks = samples[: len(samples) // block * block].reshape(-1, block)
    power = [blocks[i : i + 1000].var(axis=1) for i in range(0, len(blocks), 1000)]  # flat memory
    return float(_decibels(np.percentile(np.concatenate(power), 99)))


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, 10 ** (SILENT_DB / 10)))


def _quick_size(least: float) -> int:
    """A size with no prime factor above 5, and little more than ``least``."""
    return min(odd << max(math.ceil(math.log2(least / odd)), 0) for odd in (1, 3, 5))
