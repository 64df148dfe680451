from typing import Any

import click

from streamsep.cli.flags import options
from streamsep.errors import printable


@click.command(
    epilog=options.examples(
        "streamsep prepare --array respeaker-usb --sources auto",
        "NUMBA_CACHE_DIR=/opt/kernels streamsep prepare --channels 4 --sources 2",
    )
)
@options.scene_options()
@options.config_option
@options.rate_option("the preset's, or else 16000")
@options.timing_options()
@options.tuning_options
def command(**given: Any) -> None:
    """Compile all that runs with these options need, so that they start at once. It needs no audio.

    Give --channels or --array. Run it on the kind of processor that will run the rest.
    """
    from streamsep.outputs.terminal import terminal_view
    from streamsep.runs.compiling import prepare
    from streamsep.runs.plan import settings_without_input
    from streamsep.simd.cache import folders

    settings = settings_without_input(options.request_from(given))
    with terminal_view() as view:
        prepare(settings, view)
    used = [str(folder) for folder in folders() if folder.is_dir()]
    click.echo(printable(f"The kernels are in {' and '.join(used)}"))
