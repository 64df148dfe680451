"""Localisation and tracking: `arrivals` measures delays, and `tracker` groups them into a `track` for each source."""
