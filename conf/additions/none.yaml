# For fit-durations: Shiga, Matsuura & Nitta's own model.
name: none
_target_: diffsynth.timing.fitting.Additions
# A mora's share of its phrase depends on its phones
intrinsic: false
# A phone is affected by the two on either side
neighbours: false
# Lengthening at the edges of a phrase, and by its accent
position: false
# Holds stretch with the mora interval
tempo: false
