"""Subscribes, and hands each message to the outputs until the stream ends."""

from contextlib import ExitStack
from time import monotonic

from streamsep.errors import UsageError
from streamsep.limits import POLL_SECONDS
from streamsep.runs.listening.microphone_feed import MicrophoneFeed
from streamsep.runs.listening.options import SPEECH, Listening, Tell
from streamsep.runs.listening.receiver import Receiver
from streamsep.runs.listening.speech_topics import PARTS, SpeechTopics
from streamsep.runs.stop import Stop
from streamsep.wire.endpoints import parse_endpoint
from streamsep.wire.message import UNASSIGNED_TURNS
from streamsep.wire.subscriber import ChangingSubscriber


def listen(options: Listening, stop: Stop, tell: Tell) -> None:
    """Returns at end/, unless following; when `stop` is requested; or when the pipe's reader has gone."""
    with ExitStack() as stack:
        receiver = Receiver(options, tell)
        stack.callback(receiver.close)
        after_microphone = stack.enter_context(ExitStack())  # which would stall while the socket closed
        microphone = None
        if options.microphone is not None:
            parse_endpoint(options.endpoint, binding=False)
            microphone = MicrophoneFeed(options.microphone, options.source, tell)
            stack.callback(microphone.close)
        subscriber = ChangingSubscriber(
            options.endpoint, _topics(options), key=options.key, server_key=options.server_key
        )
        after_microphone.enter_context(subscriber)
        speech = SpeechTopics(subscriber, may_drop_parts=options.has_only_microphone)
        tell(f"Listening to {options.endpoint}.")
        heard_at = monotonic()
        while not stop.requested:
            # A microphone sleeps from tick to tick, and what has come meanwhile is soon enough for it.
            message = subscriber.receive(0 if microphone else POLL_SECONDS)
            if microphone:
                if message:
                    microphone.take(message, speech.carries(message))
                elif monotonic() > heard_at + POLL_SECONDS:
                    speech.expect_another_stream()
                microphone.play(waits=message is None)
            if message is None:
                if options.timeout is not None and monotonic() > heard_at + options.timeout:
                    raise UsageError(
                        f"Nothing came from {options.endpoint} for {options.timeout:g} s: "
                        "check that it is publishing, or give a longer --timeout."
                    )
                continue
            try:
                receiver.take(message)
            except BrokenPipeError:
                break
            heard_at = monotonic()
            if message.kind == "end" and not options.follow:
                break
        tell(f"{receiver.summary()}; {subscriber.rejected} rejected.")


def _topics(options: Listening) -> list[str]:
    always = ["mics/", "status/"]  # the first only to refuse it
    if options.has_only_microphone:
        return [f"audio/{options.source}/", *always] if options.source else [*PARTS, "speech/", *always]
    needs_speech = options.out or SPEECH in (options.play, options.stdout)
    return [*PARTS, *always, "turns/", *(["speech/", UNASSIGNED_TURNS] if needs_speech else [])]
