"""Who is where: `arrivals` measures delays and gains, and `tracker` groups them into a `track` for each source.

An array's stated positions serve the `compass` alone.
"""
