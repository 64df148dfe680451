"""What happens to the signal before a method. `stages` runs echo cancellation and dereverberation.

`health` says which channels to use, from their samples and from the `diagnosis` of their `coherence` and `wiring`.
`fault_log` dates those verdicts in a recording, and `faults` in a stream. `conditioning` serves the `Model`s alone.
"""
