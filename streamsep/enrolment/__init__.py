"""From recordings of a person, or their turns in an earlier run, to an entry in a people file."""
