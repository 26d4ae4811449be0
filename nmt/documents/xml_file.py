"""Parses XML into a tree that can be written back, within the limits that hold for a corpus."""

import re

from lxml import etree

from nmt.base.errors import UserError
from nmt.corpus.formats.xml_parser import ENCODING_DECLARATION, check_limits
from nmt.corpus.streams import Stream
from nmt.documents.document import SourceFile
from nmt.documents.text_file import TextFile

Element = etree._Element
XML_NAMESPACE = "{http://www.w3.org/XML/1998/namespace}"
_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*\?>")


class XmlFile:
    """A file of XML. Nothing outside it is ever loaded."""

    def __init__(self, file: SourceFile) -> None:
        self._file = TextFile.of(file, ENCODING_DECLARATION)
        declaration = _DECLARATION.match(self._file.text)
        self._is_standalone = bool(declaration and re.search("""standalone=["']yes""", declaration[0]))
        # The declaration may name another encoding. Its line ends stay, so that an error has the right line.
        start = declaration.end() if declaration else 0
        content = ("\n" * self._file.text.count("\n", 0, start) + self._file.text[start:]).encode()
        check_limits(Stream(file.name, iter([content])), unit_tags=())
        # Trados puts the whole original file into one text, which may be longer than libxml2 usually allows.
        parser = etree.XMLParser(
            resolve_entities="internal", no_network=True, load_dtd=False, strip_cdata=False, huge_tree=True
        )
        try:
            self.root = etree.fromstring(content, parser)
        except etree.XMLSyntaxError as error:
            problem = re.sub(r", line \d+, column \d+.*", "", error.msg)
            raise UserError(
                f"{file.name} line {error.lineno} is not valid XML ({problem}); correct that place"
            ) from error

    def encode(self) -> bytes:
        """Return the tree as it is now."""
        standalone = ' standalone="yes"' if self._is_standalone else ""
        text = etree.tostring(self.root.getroottree(), encoding="unicode")
        return self._file.encode(f'<?xml version="1.0" encoding="UTF-8"{standalone}?>\n{text}\n')


def local_name(element: Element) -> str:
    """Return the tag without its namespace. A comment has none."""
    return element.tag.rpartition("}")[2] if isinstance(element.tag, str) else ""


def sibling_tag(element: Element, name: str) -> str:
    """Return the tag with this name in the element's namespace."""
    return str(element.tag).removesuffix(local_name(element)) + name


def append_text(element: Element, text: str) -> None:
    """Add text after all that the element holds."""
    if (last := next(element.iterchildren(reversed=True), None)) is not None:
        last.tail = (last.tail or "") + text
    else:
        element.text = (element.text or "") + text
