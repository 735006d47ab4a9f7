"""From a file's bytes to plain text, however it was packed, encoded and ended."""

import gzip
import io
import re
import zlib

from bs4 import UnicodeDammit

from .errors import Fault

# Model files pack 5 to 30 times, and gzip can pack 1,000 times.
MOST_EXPANSION = 200
# This many unpacked bytes do no harm, however well they were packed.
ALWAYS_ALLOWED_BYTES = 32_000_000
# Reading a larger model would take more memory than most machines have.
MOST_UNPACKED_BYTES = 2_000_000_000
# A file is unpacked in pieces of this size, so that it is refused before it fills the memory.
BYTES_PER_PIECE = 1 << 20
# The start of a file is enough to tell an archive or a binary file from text.
START_BYTES = 4096

GZIP_MAGIC = b"\x1f\x8b"
ARCHIVES = {
    b"PK\x03\x04": "zip",
    b"BZh": "bzip2",
    b"\xfd7zXZ": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"7z\xbc\xaf": "7z",
    GZIP_MAGIC: "gzip inside gzip",
}
# These are tried in order, after the encoding that a byte-order mark names. Latin-1 takes any
# bytes, so the library never goes on to guess.
ENCODINGS = ["utf-8", "windows-1252", "latin-1"]
PRINTABLE_BYTES = b"\t\n\f\r\x1a" + bytes(range(32, 127)) + bytes(range(128, 256))
LOOK_ALIKES = {"\ufeff": "", "\u200b": "", "\u2212": "-"}


def load(path: str) -> str:
    """The text, with spaces as its only blanks and a line feed after each line."""
    with open(path, "rb") as file:
        data = file.read(START_BYTES)
        if not data.startswith(GZIP_MAGIC):
            _check_start(data)
        data += file.read()
    text = _decoded(_unpacked(data) if data.startswith(GZIP_MAGIC) else data)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    for blank in "\t\f\x1a":  # DOS ends a file with Ctrl-Z
        text = text.replace(blank, " ")
    return text if text.endswith("\n") else text + "\n"


def _unpacked(packed: bytes) -> bytes:
    limit = min(MOST_UNPACKED_BYTES, max(ALWAYS_ALLOWED_BYTES, MOST_EXPANSION * len(packed)))
    chunks: list[bytes] = []
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(packed)) as file:
            while chunk := file.read(BYTES_PER_PIECE):
                if BYTES_PER_PIECE * len(chunks) + len(chunk) > limit:
                    raise Fault(
                        f"it expands past {limit / 1e6:,.0f} MB, the limit for a gzip file of its "
                        "size. If you trust it, unpack it with gunzip and read the result."
                    )
                chunks.append(chunk)
    except EOFError:
        raise Fault("its gzip data is truncated. Copy or download the file again.") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        raise Fault(f"its gzip data is damaged ({error}). Copy or download it again.") from None
    _check_start(chunks[0][:START_BYTES] if chunks else b"")
    return b"".join(chunks)


def _check_start(start: bytes) -> None:
    for magic, kind in ARCHIVES.items():
        if start.startswith(magic):
            raise Fault(f"it is packed with {kind}. Unpack it first: only gzip is read directly.")
    if start[257:262] == b"ustar":
        raise Fault("it is a tar archive. Unpack it first.")
    _decoded(start)  # so that a large binary file is refused before it is read


def _decoded(data: bytes) -> str:
    if not data:  # the library would log that it could not decode them
        return ""
    text = UnicodeDammit(data, user_encodings=ENCODINGS).unicode_markup or ""
    if control := text.encode().translate(None, PRINTABLE_BYTES):
        raise Fault(
            f"it is binary or truncated, not the text of an MPS or LP model (it has the byte "
            f"0x{control[0]:02x}). If it is whole text, save it as UTF-8."
        )
    if not text.isascii():
        for odd, plain in LOOK_ALIKES.items():
            text = text.replace(odd, plain)
        text = re.sub(r"[^\S \r\n]", " ", text)  # no-break and other special spaces
    return text
