# No prior: the spectrogram alone decides.
name: none
_target_: diffsynth.tracking.settings.PriorSettings
# Formants move smoothly
smoothness: 0.0
# Bandwidths are near the usual ones
bandwidth: 0.0
# Formants are those of one human vocal tract
tract: 0.0
