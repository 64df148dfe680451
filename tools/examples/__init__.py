"""Programs that consume a stream. They stand alone, to be copied."""
