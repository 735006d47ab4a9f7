"""From a file's bytes to plain text, however it was packed, encoded and ended."""

import codecs
import gzip
import io
import zlib

from .errors import Fault

# Model files pack 5 to 30 times, and gzip can pack 1,000 times.
MOST_EXPANSION = 200
ALWAYS_ALLOWED = 32_000_000
NEVER_ALLOWED = 2_000_000_000
CHUNK = 1 << 20

GZIP = b"\x1f\x8b"
ARCHIVES = {
    b"PK\x03\x04": "zip",
    b"BZh": "bzip2",
    b"\xfd7zXZ": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"7z\xbc\xaf": "7z",
    GZIP: "gzip inside gzip",
}
WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
PRINTABLE = b"\t\n\f\r\x1a" + bytes(range(32, 127)) + bytes(range(128, 256))
LOOK_ALIKES = {"\ufeff": "", "\u00a0": " ", "\u202f": " ", "\u2212": "-"}


def load(path: str) -> str:
    """The text, with spaces as its only blanks and a line feed after each line."""
    with open(path, "rb") as file:
        data = file.read(4096)
        if not data.startswith(GZIP):
            _check_start(data)
        data += file.read()
    text = _decoded(_unpacked(data) if data.startswith(GZIP) else data)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    for blank in "\t\f\x1a":  # DOS ends a file with Ctrl-Z
        text = text.replace(blank, " ")
    return text if text.endswith("\n") else text + "\n"


def _unpacked(packed: bytes) -> bytes:
    limit = min(NEVER_ALLOWED, max(ALWAYS_ALLOWED, MOST_EXPANSION * len(packed)))
    chunks: list[bytes] = []
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(packed)) as file:
            while chunk := file.read(CHUNK):
                if CHUNK * len(chunks) + len(chunk) > limit:
                    raise Fault(
                        f"it expands past {limit / 1e6:,.0f} MB, the limit for a gzip file of its "
                        "size. If you trust it, unpack it with gunzip and read the result."
                    )
                chunks.append(chunk)
    except EOFError:
        raise Fault("its gzip data is truncated. Copy or download the file again.") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        raise Fault(f"its gzip data is damaged ({error}). Copy or download it again.") from None
    _check_start(chunks[0][:4096] if chunks else b"")
    return b"".join(chunks)


def _check_start(start: bytes) -> None:
    for magic, kind in ARCHIVES.items():
        if start.startswith(magic):
            raise Fault(f"it is packed with {kind}. Unpack it first: only gzip is read directly.")
    if start[257:262] == b"ustar":
        raise Fault("it is a tar archive. Unpack it first.")
    if not start.startswith(tuple(WIDE_MARKS)):
        _check_printable(start)


def _check_printable(data: bytes) -> None:
    if control := data.translate(None, PRINTABLE):
        raise Fault(
            f"it is binary, not the text of an MPS or LP model (byte {data.index(control[0]):,} "
            f"is 0x{control[0]:02x}). If it is text, save it as UTF-8."
        )


def _decoded(data: bytes) -> str:
    if wide := next((name for mark, name in WIDE_MARKS.items() if data.startswith(mark)), None):
        try:
            data = data.decode(wide).encode()
        except UnicodeError:
            raise Fault(f"it is binary, or {wide.upper()} text that is truncated.") from None
    _check_printable(data)
    try:
        text = data.decode()
    except UnicodeError:  # an older editor's names or comments
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    if not text.isascii():
        for odd, plain in LOOK_ALIKES.items():
            text = text.replace(odd, plain)
    return text
