"""Changing the F0, formants, tract length and voice quality of a recording."""

from diffsynth.editing.editable import EditableSpeech
from diffsynth.editing.edits import Edit

__all__ = ["Edit", "EditableSpeech"]
