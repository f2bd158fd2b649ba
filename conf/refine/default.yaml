# Fitting the sources, noise and levels of free tracks.
name: default
_target_: diffsynth.resynthesis.refine.RefineSettings
# Gradient steps through the waveform, after a start in closed form
steps: 2
# Weight of keeping the controls smooth and usual
smoothness: 1.0
