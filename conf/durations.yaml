# Predict the times of the phones in label files.
# diffsynth durations --help describes each setting.
_target_: diffsynth.durations
out: runs/durations
voice: japanese
mora_ms: null
tier: null
