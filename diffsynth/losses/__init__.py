"""How far controls, or their sound, are from a recording."""
