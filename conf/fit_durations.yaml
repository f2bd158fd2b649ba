# Fit the articulator model of durations to label files.
# diffsynth fit-durations --help describes each setting.
defaults:
  - _self_
  - additions: all
  - experiment: null

_target_: diffsynth.fit_durations
out: runs/fit-durations
overwrite: false
device: auto
seed: 0
limits: true
heldout: 0.15
steps: 100
tier: null
