"""Seeded noise that is a function of the sample's number alone."""

import math

import torch
from torch import Tensor

WORD = 2**32 - 1
_MULTIPLIER = 0x45D9F3B
"""Mixes bits well, and its product with a 32-bit word fits in 64 bits."""

STREAMS = ("aspiration", "frication", "turbulence", "high band", "jitter", "shimmer")
"""The independent noises that one seed gives."""


def white_noise(
    index: Tensor, seed: Tensor | int, dtype: torch.dtype, stream: str = STREAMS[0]
) -> Tensor:
    """Uniform noise of unit variance at the given sample numbers, with which seeds broadcast.

    It hashes the numbers, where a generator would keep a state. So a sample's noise is the same
    on any device, in any batch, and whether a signal is made whole or in pieces.
    """
    bits = scramble(scramble(index & WORD) ^ key(seed, stream))
    return (bits.to(dtype) / WORD - 0.5) * math.sqrt(12)


def key(seed: Tensor | int, stream: str) -> Tensor | int:
    """The word that tells one noise from another."""
    pair, member = divmod(STREAMS.index(stream), 2)
    return ((2 * seed + member + (pair << 30)) * 0x9E3779B9) & WORD


def scramble(bits: Tensor) -> Tensor:
    """A hash from words to words."""
    for _ in range(2):
        bits = ((bits ^ (bits >> 16)) * _MULTIPLIER) & WORD
    return bits ^ (bits >> 16)
