"""The method `talkers`, behind `--sources auto`: it finds the talkers, says who speaks when, and separates them.

    engine      `Conversation`, which owns all state and takes one frame at a time. Start reading there
    config      the tuned values; `parts` has the stages that can be exchanged
    speech/     the noise floor, voice activity, pitch, and the test for speech
    tracks/     who is where; `admission` has the two tests that a new source must pass
    spatial/    the spatial mixture model, with one slot for each talker
    filters/    the beamformer and its post-filter, and the safety net for the speech that they miss
    sources     what is known of each talker or noise source
    outputs     the outputs that are free, and the turns on each; `notices` has what the user is told
    method      how the pipeline runs the engine: on a `stream`, or in `two_passes` over a recording

docs/algorithms.md follows the steps, and offline/reference/talkers.py has their equations.
"""
