"""The one error and the one warning that the package raises, and safe wording for them.

A message says where the trouble is, what it is, and what to do. Text from a user's file goes through ``quoted`` or
``printable`` on its way into one, because a label can hold characters that a terminal would act on.
"""

import errno
import re
import sys
from collections.abc import Collection, Sequence
from contextlib import suppress
from numbers import Integral, Real
from typing import IO

# Control characters, the marks that reverse the direction of text, and what no file may hold.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
# A full disk, a quota, and a limit on the size of a file.
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class DataError(ValueError):
    """Input that cannot be calibrated. The message names the place and the remedy."""


class CalibrationWarning(UserWarning):
    """A reason to doubt a result. The message names the cause and the remedy, and ``args[0]`` is its ``Finding``."""


def _escape_sequence(match: re.Match[str]) -> str:
    return ascii(match[0]).strip("'")


def printable(text: object) -> str:
    r"""``text`` with anything that a terminal would act on spelled out.

    >>> print(printable("a\x1b[2Jb"))
    a\x1b[2Jb
    """
    return _UNPRINTABLE.sub(_escape_sequence, str(text))


def quoted(text: object, longest: int = 60) -> str:
    """Return a user's text, fit to stand inside a message."""
    shown = printable(text)
    return f'"{shown}"' if len(shown) <= longest else f'"{shown[:longest]}…"'


def described(error: BaseException) -> str:
    """Return another library's error in one line.

    >>> described(EOFError("Ran out of input"))
    'EOFError: Ran out of input'
    """
    first_line = str(error).strip().partition("\n")[0]
    return printable(f"{type(error).__name__}: {first_line[:200]}".removesuffix(": "))


def counted(number: int, noun: str) -> str:
    """``"1 run"`` or ``"2,000 runs"``."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"


def listed(items: Sequence[object], most: int = 5, separator: str = ", ") -> str:
    """Return the first few items, and how many more there are."""
    shown = separator.join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def spelled(name: str, *values: object) -> str:
    """Return an option with its values, as it is typed in Python and on the command line.

    >>> print(spelled("time_format"), spelled("run", False), spelled("ignore", "a", "b"))
    time_format=… (--time-format) run=False (--run none) ignore=["a", "b"] (--ignore "a" --ignore "b")
    """
    flag = f"--{name.replace('_', '-')}"
    if not values:
        return f"{name}=… ({flag})"
    if values[0] is False:
        return f"{name}=False ({flag} none)"
    texts = [quoted(value, 200) for value in values]
    in_python = texts[0] if len(texts) == 1 else f"[{', '.join(texts)}]"
    return f"{name}={in_python} ({' '.join(f'{flag} {text}' for text in texts)})"


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse an option whose value is not one of its choices."""
    if not isinstance(value, str) or value not in choices:
        raise DataError(f"{name} cannot be {quoted(value)}. Choose from {', '.join(choices)}.")


def require_count(name: str, value: object, least: int) -> None:
    """Refuse an option that is not a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(f"{name} cannot be {quoted(value)}. Give a whole number, {least} or more.")


def require_probability(name: str, value: object) -> None:
    """Refuse an option that is not strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise DataError(f"{name} cannot be {quoted(value)}. Give a number between 0 and 1, such as 0.95.")


def is_terminal(stream: IO[str] | None) -> bool:
    """A program with no console, or a closed stream, has none."""
    try:
        return stream is not None and stream.isatty()
    except (AttributeError, ValueError):
        return False


def tell(text: str) -> None:
    """Write a line to standard error, if there is one. No result is lost for want of it."""
    if sys.stderr is not None:
        with suppress(OSError, ValueError):
            print(text, file=sys.stderr, flush=True)


def inert_html(html: str) -> str:
    """Wrap escaped HTML so that a notebook does not take a user's dollar signs for mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'
