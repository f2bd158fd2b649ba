# Speak syllables from known parameters, and recover those from the sound.
# diffsynth demo --help describes each setting.
_target_: diffsynth.demo
out: runs/demo
overwrite: false
device: auto
seed: 0
