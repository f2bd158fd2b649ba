"""Trajectory models: from utterances to controls."""

from diffsynth.models.base import TrajectoryModel, bandwidth_table, frequency_table, token_values
from diffsynth.models.parameters import by_phone
from diffsynth.models.tubes import four_tubes

__all__ = [
    "TrajectoryModel",
    "bandwidth_table",
    "by_phone",
    "four_tubes",
    "frequency_table",
    "token_values",
]
