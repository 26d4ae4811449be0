"""Translates the bytes of a document with a scripted model."""

from nmt.documents.distinct import DistinctSegments
from nmt.documents.document import SourceFile
from nmt.documents.formats import format_of, open_document
from tests.support import scripted

GERMAN = {
    **{"the": "der", "The": "Der", "dog": "Hund", "cat": "Katze", "red": "rote", "runs": "rennt", "sees": "sieht"},
    **{"file": "Datei", "files": "Dateien", "One": "Eine", "Page": "Seite", "and": "und", "book": "Buch"},
}


def translated(name, content, script=GERMAN, tgt_lang="de", seen=None):
    """Return the translation of a file, as text if its content is given as text."""
    model = scripted(script, tgt_lang=tgt_lang)
    raw = content.encode() if isinstance(content, str) else content
    document = open_document(SourceFile(name, raw, "en", tgt_lang), format_of(name))
    segments = DistinctSegments(document.segments)
    translations = (best.segment for (best,) in model.translate_segments(segments.by_key.values(), 1))
    result = document.write(segments.translated(dict(zip(segments.by_key, translations, strict=True))))
    if seen is not None:
        seen += model.seen
    return result.decode() if isinstance(content, str) else result
