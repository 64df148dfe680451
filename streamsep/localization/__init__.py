"""Finding sources and following them. There is a folder for each question that the methods ask.

    directions/   Where, as azimuths, are a given number of sources? It needs the microphones' positions.
    delays/       With what delays do a given number of sources arrive? It needs no geometry.
    talkers/      How many talkers are there, and which of them is this sound from?

`greedy` is the search that the first two share.
"""
