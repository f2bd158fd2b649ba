"""Old names, until their users have moved."""

from diffsynth.losses.harmonic import LEAST_VARIANCE_DB2 as NOISE_FLOOR_DB2  # noqa: F401
from diffsynth.losses.harmonic import VARIANCE_PRIOR_PAIRS as NOISE_READINGS  # noqa: F401
