"""CURVE keys in ZeroMQ's certificate format: NAME.key is public, and NAME.key_secret is private to its owner."""

import os
import re
import shlex
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import zmq
from zmq.utils import z85

from streamsep import limits
from streamsep.errors import UsageError
from streamsep.textfiles import read_text

PUBLIC_SUFFIX, SECRET_SUFFIX = ".key", ".key_secret"
KeyFile = str | PathLike[str]
_KEY = r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}"


def create_keys(folder: Path, names: Iterable[str]) -> list[tuple[Path, Path]]:
    """Write a new (public, secret) pair of files for each name. If any exists, none is written."""
    pairs = []
    for name in dict.fromkeys(names):
        if not re.fullmatch(r"\w[\w.@ -]{0,99}", name):
            raise UsageError(f"{name!r} cannot name a key: use letters, digits and dashes, and --out for the folder.")
        pairs.append((folder / (name + PUBLIC_SUFFIX), folder / (name + SECRET_SUFFIX)))
    for path in (path for pair in pairs for path in pair if os.path.lexists(path)):
        raise UsageError(f"{path} exists, and keys are never overwritten: choose another name, or delete it.")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for public_path, secret_path in pairs:
            public, secret = (key.decode() for key in zmq.curve_keypair())
            shared = f'curve\n    public-key = "{public}"\n'
            _write(secret_path, f'# A secret CURVE key: never share it.\n{shared}    secret-key = "{secret}"\n', 0o600)
            _write(public_path, f"# A public CURVE key: give it to the other side.\n{shared}", 0o644)
    except OSError as error:
        raise UsageError(f"Cannot write keys in {folder} ({error.strerror}): choose another --out.") from None
    return pairs


def read_public(path: KeyFile) -> bytes:
    return _read(path, "public", PUBLIC_SUFFIX)


def read_pair(path: KeyFile) -> tuple[bytes, bytes]:
    """(public, secret) from a secret file, which nobody but its owner may be able to open."""
    secret = _read(path, "secret", SECRET_SUFFIX)
    if os.name == "posix" and os.stat(path).st_mode & 0o077:
        raise UsageError(f"Other users can open the secret key {path}: run chmod 600 {shlex.quote(str(path))}.")
    return zmq.curve_public(secret), secret


def read_allowed(paths: Iterable[KeyFile]) -> set[bytes]:
    """The public keys in these files, and in the .key files of these folders."""
    allowed = set()
    for path in map(Path, paths):
        files = [file for file in path.iterdir() if _is_public_file(file)] if path.is_dir() else [path]
        if not files:
            raise UsageError(f"{path} holds no {PUBLIC_SUFFIX} file: copy each client's public key into it.")
        allowed |= {read_public(file) for file in files}
    return allowed


def _is_public_file(path: Path) -> bool:
    return path.suffix.lower() == PUBLIC_SUFFIX and not path.name.startswith(".")


def _read(path: KeyFile, half: str, suffix: str) -> bytes:
    line = rf"""{half}-key\s*=\s*["']?({_KEY})["']?"""
    lines = read_text(path, any_code_page=True, most_bytes=limits.DOCUMENT_BYTES).split("\n")
    found = [match[1] for each in lines if (match := re.fullmatch(line, each.strip(), re.IGNORECASE))]
    if len(found) > 1:
        raise UsageError(f"{path} holds {len(found)} {half} keys: keep each in a file of its own.")
    if not found or not _is_z85(found[0]):
        raise UsageError(f"{path} holds no {half} key: give a {suffix} file made by `streamsep keys`.")
    return found[0].encode()


def _is_z85(key: str) -> bool:
    """Five characters can spell more than the four bytes they stand for."""
    groups = (key[start : start + 5].encode() for start in range(0, len(key), 5))
    return all(sum(z85.Z85CHARS.index(c) * 85**i for i, c in enumerate(group[::-1])) < 2**32 for group in groups)


def _write(path: Path, text: str, mode: int) -> None:
    """The file has its mode from the moment it exists."""
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w", encoding="ascii") as file:
        file.write(text)
