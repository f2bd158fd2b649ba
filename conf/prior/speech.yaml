# Smooth tracks, usual bandwidths and one human vocal tract.
name: speech
_target_: diffsynth.tracking.settings.PriorSettings
# Formants move smoothly
smoothness: 1.0
# Bandwidths are near the usual ones
bandwidth: 1.0
# Formants are those of one human vocal tract
tract: 1.0
