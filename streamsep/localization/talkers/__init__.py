"""Count the talkers of a conversation by the delays of their direct sound, and follow them. Geometry is optional.

`direct_sound` gives one *arrival* every 64 ms, with the help of `search` and `aperture`. `roster` groups arrivals into
talkers, each with a `place`, which `compass` turns into a direction. `survey` is a roster for a whole recording.

The other finders are told how many sources there are, and use frames that are longer than a syllable's onset. This one
must tell a new talker from a reflection or a fan, so it uses only onsets, and has each candidate verified.
"""
