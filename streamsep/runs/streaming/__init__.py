"""What `live` and `replay` share: the loop that separates a stream and feeds its outputs."""
