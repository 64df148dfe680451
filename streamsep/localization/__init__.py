"""Finding talkers by the delays of their direct sound, and following them. It needs no geometry, but uses one."""
