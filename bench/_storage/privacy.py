"""Keeping paths, host names and user names out of stored text, since results get published."""

import getpass
import platform
import re
from contextlib import suppress
from functools import cache

_ROOT = r"(?:file://)?(?:~?/|[A-Za-z]:[\\/]+|\\\\+)"
_PART = r"""[^\s\\/'"(),;:\[\]{}<>]+"""
_QUOTED_PATH = re.compile(rf"""(?<=['"])(?!/+['"]){_ROOT}(?:[^'"\n]*[\\/])?(?=[^'"\n\\/]*['"])""")
# A folder's name may hold spaces, if a separator follows.
_BARE_PATH = re.compile(
    rf"(?<![\w.)\]}}|/\\<])(?!(?<=:)//|(?<=\[)/\w*\])"  # not a/b, a URL, </b> or [/b]
    rf"{_ROOT}(?:{_PART}(?: {_PART}){{0,2}}[\\/]+)*(?={_PART})"
)
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")  # differs from one process to the next
# These identify nobody, and "root" is a word that a solver's message needs.
_COMMON = {"root", "user", "admin", "runner", "localhost", ""}


def without_paths(text: str) -> str:
    """The text with each absolute path cut down to its last part."""
    text = text.encode(errors="backslashreplace").decode()  # parquet takes valid UTF-8 only
    return _BARE_PATH.sub("", _QUOTED_PATH.sub("", _ADDRESS.sub("", text)))


def anonymous(text: str) -> str:
    """The text without paths, and without this machine's name and its user's."""
    text = without_paths(text)
    for name, mask in _names():
        text = re.sub(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", mask, text)
    return text


@cache
def _names() -> list[tuple[str, str]]:
    host = platform.node()
    names = [(host, "<host>"), (host.partition(".")[0], "<host>")]
    with suppress(KeyError, OSError):
        names.append((getpass.getuser(), "<user>"))
    return [(name, mask) for name, mask in names if name not in _COMMON]
