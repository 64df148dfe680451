"""Who said what: each talker's turns, through Whisper.

run.py is the whole command. from_folder.py and from_stream.py give it `Utterance`s, and whisper.py their lines.
"""

DEFAULT_MODEL = "openai/whisper-base"
ANY_LANGUAGE = "auto"
