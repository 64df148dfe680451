"""Scenes and meetings from the evaluation data or its stand-ins, and their scores. Reach them by `shared_module`."""
