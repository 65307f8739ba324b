"""From the bytes of a file to its text, however an editor or a spreadsheet saved it."""

import codecs
import gzip
import io
import re
import zlib
from typing import Any

from jumpchain.schemas.documents import read_json
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.limits import Limit

FILE_BYTES = Limit("FILE_BYTES", 500_000_000, "bytes in a file, once unpacked")
STRING = r'"(?:[^"\\\n]|\\.)*+"?+'
"""Text in double quotes. The closing one is optional, or a line of unclosed ones would be scanned again from each."""

_PIECE = 1 << 22
_SNIFFED = 4096
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_BINARY_FORMATS = {
    b"PK\x03\x04": "a zip archive",
    b"\xd0\xcf\x11\xe0": "an old Office file (.xls or .doc)",
    b"%PDF-": "a PDF file",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"\x89HDF": "an HDF5 file",
    b"\xfd7zXZ": "an xz archive",
    b"MATLAB 5.0 MAT": "a MATLAB .mat file",
    b"{\\rtf": "a rich-text file",
}
# A terminal's colour codes, and the NULs that pad a field of fixed width. A hole left by a crash is longer than that.
_RESIDUE = re.compile(r'\x1b\[[0-9;]{0,40}[mK]|(?<=[^\0\n])\0{1,255}+(?=[\n,;\t"<])')
_FENCED = re.compile(r"^[ \t]*+```[^\n`]*+\n(.*?)^[ \t]*+```[ \t]*+$", re.MULTILINE | re.DOTALL)
_MORE_THAN_PROSE = re.compile(r'[=<{]|->|"""|^[ \t]*+(?:[-+.]?[0-9]|notes\b)', re.MULTILINE)
_COMMENT = r"//[^\n]*+|#[^\n]*+|/\*(?s:.*?)(?:\*/|\Z)"
_JSON_OBJECT = re.compile(rf"""(?:\s|(?>{_COMMENT}))*+\{{(?:\s|(?>{_COMMENT}))*+["'}}]""")


def gunzipped(data: bytes, limit: Limit = FILE_BYTES) -> bytes:
    """The content of a gzip file, or any other file as it is. Unpacking stops as soon as the limit is passed."""
    limit.check(len(data))
    if not data.startswith(b"\x1f\x8b"):
        return data
    content = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as packed:
            while piece := packed.read(_PIECE):
                content.write(piece)
                limit.check(content.tell(), advice="Unpacking stopped there.")
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"The gzip file is damaged or cut short: {error}.") from None
    return content.getvalue()


def read_text(data: bytes, limit: Limit = FILE_BYTES) -> str:
    """A file's text with "\\n" line ends, and no byte-order mark or Markdown fence. Refuses empty and binary files."""
    data = gunzipped(data, limit)
    for signature, name in _BINARY_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"This is {name}, which cannot be read here. Save it as plain text.")
    # Files joined end to end have marks in the middle, and DOS ended files with Ctrl-Z.
    text = _decode(data).replace("\ufeff", "").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text or "\x1b" in text:
        text = _RESIDUE.sub("", text)
    if (place := text.find("\0")) >= 0:
        raise InputError("This is not a text file: it holds a NUL character.", line=text.count("\n", 0, place) + 1)
    text = _unfenced(text)
    if not text or text.isspace():
        raise InputError("The file is empty.")
    return text


def is_json_object(text: str) -> bool:
    """Whether a text opens a JSON object, perhaps after comments."""
    return bool(_JSON_OBJECT.match(text))


def read_json_text(text: str) -> Any:
    """JSON as people keep it in files, where it may have comments and trailing commas."""
    try:
        return read_json(text.encode(errors="replace"))
    except InputError:
        if (strict := blanked(blanked(text, _COMMENT), r",(?=\s*+[\]}])")) == text:
            raise
    return read_json(strict.encode(errors="replace"))


def blanked(text: str, comment: str) -> str:
    """The text with spaces in place of its comments, so that every column stays where it is."""

    def blank(found: re.Match[str]) -> str:
        return found[0] if found[0].startswith('"') else re.sub(r"[^\n]", " ", found[0])

    return re.sub(rf"{STRING}|{comment}", blank, text, flags=re.MULTILINE)


def _unfenced(text: str) -> str:
    """The one code block of a Markdown text, on its own lines, if what stands around it can only be prose."""
    if text.count("```") != 2 or not (block := _FENCED.search(text)):
        return text
    if _MORE_THAN_PROSE.search(f"{text[: block.start()]}\n{text[block.end() :]}"):
        return text
    return "\n" * text.count("\n", 0, block.start(1)) + block[1]


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if not (encoding or data.startswith(codecs.BOM_UTF8)):
            return data.decode("cp1252", errors="replace")
        line = data[: error.start].decode(error.encoding, errors="replace").count("\n") + 1
        raise InputError(f"The file is damaged or cut short: it is not valid {error.encoding}.", line=line) from None


def _unmarked_utf16(data: bytes) -> str | None:
    """In UTF-16, every other byte of digits, spaces and Latin letters is zero."""
    head = data[:_SNIFFED]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 4 or min(even, odd) > len(head) / 20:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"
