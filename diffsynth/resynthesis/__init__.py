"""The controls that, with measured formants, give a recording back."""
