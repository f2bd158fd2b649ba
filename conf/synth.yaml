# Turn tracks, KlattGrid, .par and .klp files into sound.
# diffsynth synth --help describes each setting.
defaults:
  - _self_
  - engine: auto
  - source: null

_target_: diffsynth.synth
out: runs/synth
device: auto
seed: null
source: null
sample_rate: 16000
update: frame
par_frame_ms: 10.0
par_sample_rate: null
keep_levels: false
