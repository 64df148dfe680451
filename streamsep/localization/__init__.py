"""Finding sources and following them. There is a folder for each question that the methods ask.

    directions/   Where, as azimuths, are a given number of sources? It needs the microphones' positions.
    delays/       With what delays do a given number of sources arrive? It needs no geometry.

`greedy` is the search that both share. Talkers, whose number is not given, are found in conversation/tracks/.
"""
