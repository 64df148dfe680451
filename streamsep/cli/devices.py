import click

from streamsep.cli.flags.options import examples
from streamsep.errors import printable
from streamsep.inputs.portaudio import capture_devices


@click.command(epilog=examples("streamsep devices", "streamsep live --device 3 --channels 4"))
def command() -> None:
    """List the capture devices. --device takes a number, a name or part of one."""
    devices = capture_devices()
    if not devices:
        click.echo("No capture device was found: plug in the array, and check that you may use it (the audio group).")
        return
    click.echo("Number  Channels  Rate (Hz)  Name")
    for device in devices:
        name = f"{device.name} [{device.system}]{' (default)' * device.is_default}"
        click.echo(f"{device.index:6}  {device.channels:8}  {device.rate:9}  {printable(name)}")
