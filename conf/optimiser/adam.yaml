# Adam. Any class of torch.optim may stand as the _target_, with its own arguments.
name: adam
_target_: diffsynth.optimise.Adam
# Multiplies every step size
lr: 1.0
# Decay of the gradient's running mean, and of its mean square
betas: [0.8, 0.95]
