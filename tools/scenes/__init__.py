"""Scenes and meetings of our own, beside those of offline/scenes.py."""
