# For fit-durations: the articulator model with all four of our additions.
name: all
_target_: diffsynth.timing.fitting.Additions
# A mora's share of its phrase depends on its phones
intrinsic: true
# A phone is affected by the two on either side
neighbours: true
# Lengthening at the edges of a phrase, and by its accent
position: true
# Holds stretch with the mora interval
tempo: true
