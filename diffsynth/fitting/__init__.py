"""Fitting a trajectory model to all the recordings of one speaker, with intervals."""

from diffsynth.fitting.fit import ModelFit, fit_model
from diffsynth.models.estimates import Estimate

__all__ = ["Estimate", "ModelFit", "fit_model"]
