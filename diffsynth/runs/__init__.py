"""Run folders: what was run, how far it got, and how well it did."""
