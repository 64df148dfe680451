"""Synthesised sounds and simulated rooms in the layout of the evaluation data. Each module makes one folder."""
