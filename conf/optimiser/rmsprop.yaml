# RMSprop: Adam without momentum.
name: rmsprop
_target_: diffsynth.optimise.Adam
# Multiplies every step size
lr: 1.0
# Decay of the gradient's running mean, and of its mean square
betas: [0.0, 0.95]
