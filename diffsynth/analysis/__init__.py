"""Measurements of a recording: its glottal closures (epochs), F0 and voicing."""

from diffsynth.analysis.epochs import zero_frequency_filter
from diffsynth.analysis.voicing import Voicing, find_voicing

__all__ = ["Voicing", "find_voicing", "zero_frequency_filter"]
