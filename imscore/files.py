"""Files that ship with imscore, and text files as people save them."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

#: Said after an import, since nothing shows whether that code page was the right guess.
GUESSED_ENCODING = (
    "The file is not UTF-8 and was read as Windows-1252. If a password with accents fails, "
    "save the file as UTF-8 and import it again."
)


def etc_file(name: str) -> Path:
    """A file that ships in etc/, which is `imscore/etc` once installed."""
    package = Path(__file__).resolve().parent
    installed = package / "etc" / name
    return installed if installed.exists() else package.parent / "etc" / name


def encoding_of(data: bytes) -> str:
    """As editors and spreadsheets save text: Unicode where it shows, else Windows-1252."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if 0 in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    try:
        data.decode()
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decode_text(data: bytes) -> str:
    """Without byte-order marks, and with every line ending in LF. Raises ValueError."""
    with suppress(UnicodeDecodeError):
        text = data.decode(encoding_of(data))
        if "\0" not in text:
            return re.sub(r"\r{1,2}\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a"))
    raise ValueError("it is not a text file")
