"""The controls that, with measured F0 and formants, give a recording back."""
