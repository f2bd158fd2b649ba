# Power in bands too wide to part the harmonics.
name: bands
_target_: diffsynth.losses.BandLoss
# Lengths of the windows
windows_ms: [8.0, 20.0, 40.0]
# Bands from 0 to 8 kHz
bands: 48
