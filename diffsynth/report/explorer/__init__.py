"""The vowel chart that opens a report, where tokens are heard, accepted or corrected."""
