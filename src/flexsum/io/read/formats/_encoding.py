"""Bringing text in any encoding to UTF-8."""

from __future__ import annotations

import codecs
import re

from flexsum.io.read._context import ReadContext, quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = ("cp1252", "cp850", "mac_roman")
_WESTERN_LETTERS = re.compile("[äöüßéèêàçôîëïøåæñóíáÄÖÜÉØÅÆ€£°\u00a0]")
_OTHERS = ["cp932", "gb18030", "cp949", "big5", "cp1251", "cp1253", "cp1250", "cp1252"]


def to_utf8(data: bytes, context: ReadContext) -> bytes:
    """Decode by the byte-order mark, else as UTF-8, else as the user says, else by a guess."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:400].count(0) > len(data[:400]) / 4:
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    if encoding is None:
        data = data.removeprefix(codecs.BOM_UTF8)
        if data.isascii() or data.decode(errors="ignore").encode() == data:
            context.found["format"] = "UTF-8 text"
            return _checked(data, context)
        if not context.encoding and (mended := _decode_mixed(_checked(data, context), context)):
            return mended
        encoding = context.encoding or _guess(_checked(data, context), context)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise context.error(f"unknown encoding {quoted(encoding)}. Try cp1252.") from None
    except UnicodeError:
        raise context.error(
            f"this is not valid {encoding} text. Save it as UTF-8, or name its encoding, as in "
            f"{context.option('encoding', 'cp1250')}."
        ) from None
    context.found["format"] = f"{encoding} text"
    return _checked(text.lstrip("\ufeff").encode(errors="replace"), context)


def _decode_mixed(data: bytes, context: ReadContext) -> bytes | None:
    """Repair UTF-8 that has a few cp1252 bytes in it. None if it is not mostly UTF-8."""
    text = data.decode(errors="surrogateescape")
    strays = len(text) - len(text.encode(errors="ignore").decode())
    sound = len(text) - len(text.encode("ascii", errors="ignore")) - strays
    if sound < 2 * strays:
        return None
    stray = re.compile("[\udc80-\udcff]")
    line = text.count("\n", 0, next(stray.finditer(text)).start()) + 1
    context.found["format"] = "UTF-8 text"
    context.warn(f"bytes that are not UTF-8, first at line {line}, are read as cp1252.")
    return stray.sub(
        lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text
    ).encode()


def _checked(data: bytes, context: ReadContext) -> bytes:
    data = data.rstrip(b"\0")
    if b"\0" in data:
        raise context.error(
            "this is damaged, or not a table. Give CSV, xlsx, JSON, Parquet or ENTSO-E XML.",
            data.count(b"\n", 0, data.index(b"\0")) + 1,
        )
    return data


def _guess(data: bytes, context: ReadContext) -> str:
    if declared := re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", data[:200]):
        return declared[1].decode()
    sample = b"\n".join([line for line in data.splitlines() if not line.isascii()][:200])[:50_000]
    encoding = max(
        _WESTERN, key=lambda name: len(_WESTERN_LETTERS.findall(sample.decode(name, "replace")))
    )
    # Western text has a letter with an accent here and there; other scripts have runs of them.
    if re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_OTHERS).best()
        encoding = best.encoding if best else encoding
    word = re.search(r"\w*[^\0-\x7f]\w*", sample.decode(encoding, "replace"))
    context.warn(
        f"it is not UTF-8, and is read as {encoding}. If {quoted(word[0] if word else '')} looks "
        f"wrong, name the encoding, as in {context.option('encoding', 'cp1250')}."
    )
    return encoding
