"""This module reads the files that users bring, in whatever encoding they were saved."""

import codecs
import os
import stat
import unicodedata
from pathlib import Path

from hgdist.errors import BadPathError, InputError
from hgdist.retry import with_retries

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def locate(name: str, folder: Path) -> Path:
    """Return the path that a campaign file in `folder` means by `name`.

    Windows separators, and both the composed and the decomposed form of accents, are understood.
    """
    with_slashes = name.replace("\\", "/")
    names = [name, with_slashes, *(unicodedata.normalize(form, with_slashes) for form in ("NFC", "NFD"))]
    paths = [folder / os.path.expanduser(each) for each in names]
    return next((path for path in paths if os.path.exists(path)), paths[0])


def read_bytes(path: Path, limit: int) -> bytes:
    """Return the content of an ordinary file of at most `limit` bytes, or raise an `InputError`."""

    def read() -> bytes:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: is not an ordinary file. Give the path of one.")
        if status.st_size > limit:
            raise InputError(f"{path}: has {status.st_size / 2**20:.1f} MiB, and the limit is {limit // 2**20} MiB.")
        with path.open("rb") as file:
            return file.read(status.st_size + 1)

    try:
        return with_retries(read, path, "read", FileNotFoundError)
    except InputError:
        raise
    except BadPathError as error:
        raise InputError(f"{error} Check the path.") from None
    except (FileNotFoundError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}. Check the path.") from None


def read_text(path: Path, limit: int) -> tuple[str, bool]:
    """Return a file's text, with plain line ends, and whether its encoding had to be assumed (as Windows-1252)."""
    return decode_text(read_bytes(path, limit), path)


def _is_padded_label(line: str) -> bool:
    label = line.replace("\0", "").strip().replace("\t", " ")
    return label.isprintable() and sum(map(str.isalpha, label)) > 2 and not label[0].isdigit()


def decode_text(content: bytes, path: Path, *, allows_padding: bool = False) -> tuple[str, bool]:
    """Decode a file's content as `read_text` does. `path` only names the file in errors.

    With `allows_padding`, zero bytes may fill up a line that holds words, or the end of the file.
    """
    assumed = False
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content.replace(bytes(4), b"").count(0) > len(content) / 4:
        # So many zero bytes suggest UTF-16 without a byte order mark.
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
        assumed = True
    text = text.rstrip("\x1a")  # the end-of-file mark of DOS
    if allows_padding and "\0" in text:
        lines = text.rstrip("\0").split("\n")
        text = "\n".join(line.replace("\0", " ") if _is_padded_label(line) else line for line in lines)
    if "\0" in text:
        raise InputError(f"{path}: is not a text file. Save it as plain text (for a spreadsheet: as CSV).")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n"), assumed
