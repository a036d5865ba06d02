"""A file's content as blocks of whole UTF-8 lines, whatever its compression and encoding."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from spatialfdr.errors import InputError
from spatialfdr.limits import check_limit
from spatialfdr.tables.audit import Audit

BLOCK_BYTES = 16 * 2**20
LONGEST_LINE = 16 * 2**20
SPLIT_THE_FILE = "Split the file, or keep only the rows and columns that you need."

_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "surrogateescape") for byte in range(128, 256)
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


@dataclass(frozen=True)
class File:
    """A file on disk, and what messages call it."""

    path: Path
    name: str

    def start(self, size: int = 4096) -> bytes:
        """The first bytes of the decompressed content."""
        with closing(self.chunks(size)) as chunks:
            return next(chunks, b"")

    def chunks(self, size: int) -> Generator[bytes, None, None]:
        """The decompressed content, in pieces of `size` bytes."""
        total, stored = 0, self.path.stat().st_size
        with self._decompressed() as (stream, raw):
            while chunk := stream.read(size):
                total += len(chunk)
                # The ratio so far predicts the whole, so a bomb is refused at its first blocks.
                expected = total * max(1, stored / max(raw.tell(), 1))
                check_limit("decompressed bytes", expected, SPLIT_THE_FILE)
                yield chunk

    @contextmanager
    def _decompressed(self) -> Iterator[tuple[Any, IO[bytes]]]:
        try:
            with ExitStack() as stack:
                raw = stack.enter_context(self.path.open("rb"))
                yield stack.enter_context(self._unpack(raw)), raw
        except _DAMAGE as error:
            raise InputError(
                f"{self.name} is damaged or cut short ({error}). Copy or download it again."
            ) from error

    def _unpack(self, raw: IO[bytes]) -> Any:
        magic = raw.read(16)
        if magic[:4] == _BGZF_END[:4] and magic[12:14] == b"BC":
            # A bgzip file cut between two blocks is valid gzip. Only its end marker tells.
            raw.seek(-len(_BGZF_END), 2)
            if raw.read() != _BGZF_END:
                raise EOFError("the bgzip end marker is missing")
        raw.seek(0)
        if magic.startswith(b"\x1f\x8b"):
            return gzip.GzipFile(fileobj=raw)
        if re.match(rb"BZh[1-9](1AY&SY|\x17rE8P)", magic):
            return bz2.BZ2File(raw)
        if magic.startswith(b"\xfd7zXZ\x00"):
            return lzma.LZMAFile(raw)
        if magic.startswith(b"PK\x03\x04") and not _is_workbook(raw):
            return self._only_member(zipfile.ZipFile(raw))
        return raw

    def _only_member(self, archive: zipfile.ZipFile) -> IO[bytes]:
        members = [
            member
            for member in archive.infolist()
            if not member.is_dir() and not re.search(r"^__MACOSX/|\.DS_Store$", member.filename)
        ]
        if len(members) != 1:
            names = ", ".join(member.filename for member in members[:5])
            raise InputError(
                f"{self.name} is a zip archive of {len(members)} files ({names}). "
                "Unpack it and give the table itself."
            )
        if members[0].flag_bits & 1:
            raise InputError(f"{self.name} is protected by a password. Unpack it first.")
        check_limit("decompressed bytes", members[0].file_size, SPLIT_THE_FILE)
        return archive.open(members[0])


def _is_workbook(raw: IO[bytes]) -> bool:
    """A workbook is a zip archive too, but is read as it is."""
    with zipfile.ZipFile(raw) as archive:
        members = set(archive.namelist())
    raw.seek(0)
    return bool(members & {"xl/workbook.xml", "xl/workbook.bin", "content.xml"})


def text_blocks(
    file: File, encoding: str | None, audit: Audit, size: int | None = None
) -> Iterator[bytes]:
    """UTF-8 blocks of about `size` bytes. Every line, the last too, ends in one line feed."""
    audit.options_used.add("encoding")
    encoding = _marked_encoding(file.start()) or encoding
    chunks: Iterator[bytes] = file.chunks(size or BLOCK_BYTES // 4)  # Its columns fit the cache.
    if encoding not in (None, "utf-8"):
        chunks = _transcoded(chunks, str(encoding), file.name)
    for number, block in enumerate(_whole_lines(chunks, file.name)):
        if number == 0:
            block = block.removeprefix(codecs.BOM_UTF8).removeprefix(codecs.BOM_UTF8)
        if b"\0" in block or (number == 0 and len(_CONTROL.findall(block[:4096])) > 8):
            raise InputError(
                f"{file.name} holds NUL or other binary bytes, so it is not a text table. Save it "
                "as CSV, TSV, xlsx or Parquet. If it is text, name its encoding with --encoding."
            )
        yield block if block.isascii() else _as_utf8(block, encoding, file.name, audit)


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.35 * len(start) and min(even, odd) < 0.02 * len(start):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _transcoded(chunks: Iterator[bytes], encoding: str, name: str) -> Iterator[bytes]:
    try:
        for text in codecs.iterdecode(chunks, encoding):
            yield text.encode()
    except UnicodeError as error:
        raise InputError(
            f"{name} is not valid {encoding} text. Name its encoding with --encoding."
        ) from error


def _as_utf8(block: bytes, encoding: str | None, name: str, audit: Audit) -> bytes:
    text = block.decode(errors="surrogateescape")
    stray = _NOT_UTF8.search(text)
    if stray is None:
        return block
    # Byte by byte, because a UTF-8 file that was edited on Windows holds both encodings.
    western = text.translate(_WINDOWS_1252)
    # Western words have isolated accents. Runs of high bytes are another script.
    other_script = any(map(_NOT_UTF8.search, re.findall(r"[^\x00-\x7f]{3,}", text)))
    if encoding is not None or other_script or _NOT_UTF8.search(western):
        sample = _NOT_UTF8.sub("?", text[max(stray.start() - 20, 0) : stray.start() + 20])
        raise InputError(
            f"{name} is not UTF-8 text near {sample!r}. Name its encoding with --encoding, "
            "such as cp1250, cp1251 or shift_jis."
        )
    audit.note(f"{name} is not UTF-8 and is read as Windows-1252 (--encoding sets another).")
    return western.encode()


def _whole_lines(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    rest = b""
    for chunk in chunks:
        if end := chunk.rfind(b"\n") + 1:
            block, rest = rest + memoryview(chunk)[:end], chunk[end:]
        else:
            # A carriage return at the very end may be half of a CRLF.
            end = (data := rest + chunk).rfind(b"\r", 0, -1) + 1
            block, rest = data[:end], data[end:]
        if len(rest) > LONGEST_LINE:
            raise InputError(
                f"{name} has a line longer than {LONGEST_LINE:,} bytes, which is the limit. "
                "A table needs one row per line."
            )
        if block:
            yield _line_feeds(block)
    if rest := rest.rstrip(b"\x1a"):  # DOS programs end a file with Ctrl-Z.
        yield _line_feeds(rest + b"\n")


def _line_feeds(block: bytes) -> bytes:
    return block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block
