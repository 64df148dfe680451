from pathlib import Path

import click

from streamsep.cli.flags.options import PATH, examples
from streamsep.errors import printable
from streamsep.voices.people import read_people_file, remove_people


@click.command(epilog=examples("streamsep people people.json", "streamsep people people.json --remove Ada"))
@click.argument("file", type=PATH)
@click.option("--remove", metavar="NAME", multiple=True, help="Delete this person's voice. May be repeated.")
def command(file: Path, remove: tuple[str, ...]) -> None:
    """List the people whom `streamsep enrol` put in FILE, each with their seconds of speech."""
    people = remove_people(file, remove) if remove else read_people_file(file)
    click.echo(printable(f"{len(people.enrolled)} enrolled, with the voice model {people.model_name}"), err=True)
    for person in people.enrolled:
        click.echo(f"{printable(person.name)}\t{person.seconds.sum():.0f} s")
