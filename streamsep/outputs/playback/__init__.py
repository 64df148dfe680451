"""Audio that is given out as it arrives: to a loudspeaker, a pipe or a virtual microphone."""
