"""Block-online learning, the same for every `Model`."""
