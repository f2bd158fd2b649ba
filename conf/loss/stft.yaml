# The multi-resolution STFT loss.
name: stft
_target_: diffsynth.losses.STFTLoss
# Lengths of the windows
windows_ms: [8.0, 16.0, 32.0]
