"""Fitting a trajectory model to all the recordings of one speaker, with intervals."""

from diffsynth.fitting.estimates import Estimate
from diffsynth.fitting.fit import ModelFit, fit_model

__all__ = ["Estimate", "ModelFit", "fit_model"]
