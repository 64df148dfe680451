"""What happens to the signal before any method: the microphones' health, echo cancellation and dereverberation."""
