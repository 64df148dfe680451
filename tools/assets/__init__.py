"""What makes the bundled samples and the manual's pictures."""
