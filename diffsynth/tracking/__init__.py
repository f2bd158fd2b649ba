"""Free formant tracks, fitted to the harmonics without labels."""
