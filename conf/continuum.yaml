# Make equal steps between two utterances or two tracks files.
# diffsynth continuum --help describes each setting.
defaults:
  - _self_
  - engine: auto
  - source: auto

_target_: diffsynth.continuum
out: runs/continuum
steps: 9
controls: []
equal_loudness: true
voice: english
speaker: null
rate: 1.0
pitch_hz: null
timing: null
device: auto
seed: 0
sample_rate: 16000
