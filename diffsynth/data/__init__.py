"""Recordings and their labels as tensors."""

from diffsynth.data.batch import Batch
from diffsynth.data.corpus import Corpus

__all__ = ["Batch", "Corpus"]
