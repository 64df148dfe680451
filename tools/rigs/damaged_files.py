"""Text files that are damaged or past a limit, each in a way that once cost minutes, gigabytes or a traceback."""

from collections.abc import Callable

MIB = 2**20

# By file name, what makes its text. The name says which reader it is for.
DAMAGED: dict[str, Callable[[], str]] = {
    "config-dotted.toml": lambda: "a" + ".a" * 200_000 + " = 1",
    "config-quoted-dots.toml": lambda: '"a"' + ' . "a"' * 50_000 + " = 1",
    "config-nested.toml": lambda: "a = " + "[" * 200_000,
    "config-tables.toml": lambda: "a = " + "{b = " * 50_000,
    "config-long-key.toml": lambda: "a" * 400_000 + " = 1",
    "config-long-value.toml": lambda: "sources = [" + "1," * 200_000 + "]",
    "config-quotes.toml": lambda: '"\\' * 200_000,
    "config-huge.toml": lambda: "a = 1\n" * (2 * MIB),
    "array-dotted.toml": lambda: "[a" + ".a" * 200_000 + "]",
    "array-nested.json": lambda: "[" * 400_000,
    "array-many.json": lambda: "[" + "[0,0]," * 80_000 + "[0,0]]",
    "array-digits.json": lambda: f'[["{"1" * 400_000}x", 0], [0, 1]]',
    "array-nested.cfg": lambda: "a = " + "(" * 400_000,
    "array-nested.xml": lambda: "<a>" * 150_000,
    "array-digits.csv": lambda: "1" * 60_000 + "x,0,0\n0,1,0",
    "array-line.csv": lambda: "0," * (7 * MIB),
    "array-rows.csv": lambda: "0,1\n" * (3 * MIB),
    "array-blank.csv": lambda: "\n" * (15 * MIB),
    "array-wide.csv": lambda: ("0," * 4000 + "\n") * 1900,
    "array-words.csv": lambda: ("a " * 4000 + "\n") * 1900,
    "key-blank.key": lambda: " \n" * 250_000,
    "manifest-line.csv": lambda: "input\n" + "a" * (15 * MIB),
    "manifest-rows.csv": lambda: "input\n" + "a\n" * (7 * MIB),
    "manifest-wide.csv": lambda: "input" + ",b" * 30_000 + "\n" + ("a" + ",b" * 30_000 + "\n") * 200,
    "manifest-late.csv": lambda: "input,sources\n" + "".join(f"{n}.wav,2\n" for n in range(100_000)) + "z.wav,two",
}


def command_for(path: str, name: str) -> list[str]:
    """The arguments of a streamsep command that reads this file before anything else."""
    return {
        "config": ["offline", "mix.wav", "--out", "out", "--config", path],
        "array": ["offline", "mix.wav", "--out", "out", "--array", path],
        "key": ["listen", "tcp://127.0.0.1:1", "--out", "out", "--key", path, "--server-key", path],
        "manifest": ["batch", path, "--out", "out"],
    }[name.partition("-")[0]]
