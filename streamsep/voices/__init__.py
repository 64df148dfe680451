"""Who a talker is, by their voice. Only `model.py` needs the extra `voices`."""
