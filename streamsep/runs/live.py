"""Separate a capture device, or the microphones that another computer publishes."""

from dataclasses import replace

from streamsep.errors import UsageError
from streamsep.inputs.base import Input
from streamsep.inputs.network import NetworkInput
from streamsep.outputs.view import View
from streamsep.runs.capture import open_device
from streamsep.runs.plan import check_outputs, make_plan
from streamsep.runs.request import Request
from streamsep.runs.stop import Stop
from streamsep.runs.streaming.run import run_stream
from streamsep.runs.summary import Summary

DEFAULT_LATENCY_MS = 32


def run_live(device: str | None, request: Request, view: View, stop: Stop) -> Summary:
    """`device` is a name, a number, an endpoint, or None for the system's default."""
    check_outputs(request)
    microphones = request.microphones()
    if request.about().frame_by_frame:
        request = replace(request, options={"latency": DEFAULT_LATENCY_MS, **request.options})
    source: Input
    if device and "://" in device:
        source = NetworkInput(device, request.security, lambda: view.say(f"Waiting for microphones from {device}"))
        rate = request.rate or source.rate
    elif request.security.server_key:
        raise UsageError("--server-key is for microphones from the network: give --device their endpoint.")
    else:
        source, rate = open_device(device, microphones, request.rate)
    with source:
        plan = make_plan(request, microphones, source, rate, rate, streaming=True)
        return run_stream(source, plan, request, view, stop, {"mode": "live", "device": source.name})
