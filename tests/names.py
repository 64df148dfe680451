"""Names that some format or other could take for more than text."""

NAMES = ["Ada Lovelace", "李明", "محمد", "O'Brien <b>&amp;", "=1+1", "a --> b", "50%20off", '"x"', '"Bo', "[red]:cat:"]
NAMES += ["علی\u200cرضا", "constructor"]
