"""Fitting a trajectory model to all the recordings of one speaker."""

from diffsynth.data.labelling import label_recordings
from diffsynth.data.speech import Speech
from diffsynth.fitting.estimates import Estimate, write_parameters
from diffsynth.fitting.speaker import RecordingFit, SpeakerFit, fit_speaker
