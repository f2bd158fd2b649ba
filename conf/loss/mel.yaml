# Mel spectrograms, with torchaudio's filters.
name: mel
_target_: diffsynth.losses.MelLoss
# Lengths of the windows
windows_ms: [32.0]
# Mel bands from 0 to 8 kHz
bands: 64
