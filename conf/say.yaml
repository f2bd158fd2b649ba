# Speak words or phones with a built-in voice or a fitted model; with no text, list the voices.
# diffsynth say --help describes each setting.
defaults:
  - _self_
  - engine: auto
  - source: auto

_target_: diffsynth.say
out: runs/say
voice: english
speaker: null
dictionary: null
rate: 1.0
pitch_hz: null
timing: null
device: auto
seed: 0
sample_rate: 16000
