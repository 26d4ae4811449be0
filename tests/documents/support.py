"""Translates the bytes of a document with a scripted model."""

import re
from pathlib import Path

from nmt.documents.distinct import DistinctSegments
from nmt.documents.document import SourceFile, looks_like_prose
from nmt.documents.formats import format_of, open_document
from tests.support import scripted

CASES = Path(__file__).parent / "cases"
GERMAN = {
    **{"the": "der", "The": "Der", "dog": "Hund", "cat": "Katze", "red": "rote", "runs": "rennt", "sees": "sieht"},
    **{"file": "Datei", "files": "Dateien", "One": "Eine", "Page": "Seite", "and": "und", "book": "Buch"},
}


class Capitals(dict):
    """A script that translates each word into capitals."""

    def get(self, text, default=None):
        return text.upper() if text.isalpha() else default


def translated(name, content, script=GERMAN, tgt_lang="de", seen=None, src_lang="en", model=None):
    """Return the translation of a file, as text if its content is given as text."""
    model = model or scripted(script, src_lang, tgt_lang)
    raw = content.encode() if isinstance(content, str) else content
    document = open_document(SourceFile(name, raw, src_lang, tgt_lang), format_of(name))
    segments = DistinctSegments(document.segments)
    translations = (best.segment for (best,) in model.translate_segments(segments.by_key.values(), 1))
    result = document.write(segments.translated(dict(zip(segments.by_key, translations, strict=True))))
    if seen is not None:
        seen += model.seen
    return result.decode() if isinstance(content, str) else result


def written_with(name, content, text):
    """Return a file in which each segment has become this text, as it may with a translation memory."""
    document = open_document(SourceFile(name, content.encode(), "en", "de"), format_of(name))
    return document.write([[text] for _ in document.segments]).decode()


def assert_translates_marked(name, page):
    """Check that exactly what is between « and » is translated."""
    expected = re.sub("«(.*?)»", lambda part: part[1].upper(), page, flags=re.DOTALL)
    assert translated(name, re.sub("[«»]", "", page), Capitals()) == expected


def skipped_prose(name, content):
    raw = content.encode() if isinstance(content, str) else content
    skipped = open_document(SourceFile(name, raw, "en", "de"), format_of(name)).skipped
    return {text.strip(): reason for reason, text in skipped if looks_like_prose(text)}
