"""From the bytes of a file to its text."""

import codecs
import re

from renewal.errors import AccuracyWarning, InputError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decode(raw: bytes, encoding: str | None) -> str:
    """Decode by the option or the file's own mark; else as UTF-8; else by a guess, with a warning."""
    encoding = encoding or next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and raw[:2000].count(0) > len(raw[:2000]) / 4:
        encoding = "utf-16-le" if raw[1:2000:2].count(0) > raw[:2000:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding or b"\0" in raw:
            raise InputError(
                f"The file is not text in {encoding or 'UTF-8'} ({error}); check the option `encoding`."
            ) from None
        if isinstance(error, UnicodeDecodeError) and _is_mostly_utf8(raw):
            line = raw[: error.start].count(b"\n") + 1
            raise InputError(
                f"The file is UTF-8, but line {line} has a byte from another encoding. Retype it, or set `encoding`."
            ) from None
        text = _guessed(raw)
    return text.rstrip("\0")


def _is_mostly_utf8(raw: bytes) -> bool:
    sound, broken = len(re.findall(rb"[\xc2-\xef][\x80-\xbf]", raw)), raw.decode(errors="replace").count("\ufffd")
    return sound > 3 * broken


def _guessed(raw: bytes) -> str:
    # Scattered accents are Western; a detector misjudges so few. Whole words of them are another script.
    encoding = "cp1252"
    if re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", raw):
        import charset_normalizer

        encoding = getattr(charset_normalizer.from_bytes(raw).best(), "encoding", "latin-1")
    text = raw.decode(encoding)
    words = ", ".join(list(dict.fromkeys(re.findall(r"\w*[^\x00-\x7f]\w*", text)))[:3])
    warn(
        f"The file is not UTF-8, so it was read as {encoding}, giving {words}. If that is wrong, set `encoding`.",
        AccuracyWarning,
    )
    return text
