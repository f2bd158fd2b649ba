# Smooth formant tracks. Needs no labels.
name: free
_target_: diffsynth.tracking.settings.FreeSettings
# Gradient steps on the winning start
steps: 12
