"""Working out a text file's encoding."""

import codecs
import io
import re

import charset_normalizer

from evgym.data.reading import Reading, quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœ€£°ºªµ²§·–—‘’“”«»\xa0"
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1257", "cp850", "mac_roman"]
_CODE_PAGES += ["gb18030", "cp932", "cp949", "big5"]
_STRAY_BYTES = "evgym-stray-bytes"


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_cp1252)


def open_text(content: bytes, reading: Reading) -> tuple[io.TextIOWrapper, str]:
    """The content as a text stream with plain line ends, and the encoding's name."""
    given = reading.setting("encoding")
    encoding = given or _marked_encoding(content) or _guess_encoding(content, reading)
    try:
        is_utf8 = codecs.lookup(encoding).name == "utf-8"
        codec = "utf-8-sig" if is_utf8 else encoding
        errors = "strict" if given else _STRAY_BYTES
        return io.TextIOWrapper(io.BytesIO(content), codec, errors), encoding
    except LookupError:
        raise reading.error(
            f"--encoding {quoted(encoding)} is unknown. Try utf-8, utf-16 or cp1252."
        ) from None


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    for first, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[first::2].count(0) > 0.4 * len(head) and not head[1 - first :: 2].count(0):
            return encoding
    return None


def _guess_encoding(content: bytes, reading: Reading) -> str:
    sample = b"" if content.isascii() else _foreign_lines(content)
    text = sample.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    if broken <= sum(not letter.isascii() for letter in text) / 2:
        if broken:
            reading.note("a few bytes are not UTF-8, and were read as cp1252")
        return "utf-8"
    encoding = _code_page(sample)
    reading.warn(
        f"it is not UTF-8 and was read as {encoding}. "
        f"If names look wrong, give {reading.layout_flag('encoding', 'NAME')}."
    )
    return encoding


def _foreign_lines(content: bytes, most: int = 200) -> bytes:
    """The first stretches of the file that are not ASCII."""
    lines: list[bytes] = []
    position = 0
    foreign = re.compile(rb"[\x80-\xff][^\r\n]{0,300}")
    while len(lines) < most and (match := foreign.search(content, position)):
        before = content[max(position, match.start() - 40) : match.start()]
        lines.append(before + match[0])
        position = match.end()
    return b"\n".join(lines)


def _code_page(sample: bytes) -> str:
    # Statistics on a few accented letters often prefer a rarer code page to the usual one.
    western = sample.decode("cp1252", "replace").lower()
    if all(c.isascii() or c in _WESTERN for c in western) and not re.search(
        r"[^ -~\s]{4}", western
    ):
        return "cp1252"
    best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
