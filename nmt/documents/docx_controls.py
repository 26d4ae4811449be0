"""Finds the texts of Word's content controls that are not in a paragraph: the items of lists, and bound values.

When Word opens a document, it fills a bound control from a property of the file or from a part of custom XML.
"""

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from typing import NamedTuple

from lxml import etree

from nmt.documents.xml_file import Element, XmlFile, sibling_tag

_BUILT_IN_STORES = {
    "{6C3C8BC8-F283-45AE-878A-BAB7291924A1}": "docProps/core.xml",
    "{6668398D-A668-4E3E-A5EB-62B293D839F1}": "docProps/app.xml",
}
_STORE = re.compile(r"docProps/(?:core|app)\.xml|customXml/item\d*\.xml")
# Any other path could take a very long time.
_PLAIN_PATH = re.compile(r"(?:/@?[\w:.-]++(?:\[\d++\])?)++")
_PREFIX = re.compile(r"""xmlns:([\w.-]++)=["']([^"']++)""")


class Value(NamedTuple):
    """A text that is written into an attribute, or without one into an element."""

    text: str
    element: Element
    attribute: str | None = None

    def set(self, text: str) -> None:
        if self.attribute:
            self.element.set(self.attribute, text)
        else:
            self.element.text = text


def list_items(root: Element) -> Iterator[Value]:
    """Yield what the items of lists show. The values by which programs know them stay."""
    shown, value, entry = (sibling_tag(root, name) for name in ("displayText", "value", "val"))
    for item in root.iter(sibling_tag(root, "listItem")):
        yield Value(item.get(shown) or item.get(value, ""), item, shown)
    for item in root.iter(sibling_tag(root, "listEntry")):
        yield Value(item.get(entry, ""), item, entry)


def bound_values(roots: list[Element], names: Collection[str], part: Callable[[str], XmlFile]) -> list[Value]:
    """Return each bound value once. `part` parses the member with one of the `names`."""
    bindings = [binding for root in roots for binding in root.iter(sibling_tag(root, "dataBinding"))]
    stores = {name: part(name).root for name in names if bindings and _STORE.fullmatch(name)}
    # A binding that names no store means the first one that has its path.
    by_key = {str(root.tag).rpartition("}")[2]: root for root in reversed(stores.values())}
    by_key |= {key: stores[name] for key, name in _BUILT_IN_STORES.items() if name in stores}
    for name, root in stores.items():
        if (description := name.replace("/item", "/itemProps")) != name and description in names:
            element = part(description).root
            by_key[element.get(sibling_tag(element, "itemID"), "").upper()] = root

    values = {}
    for binding in bindings:
        key, path, prefixes = (
            binding.get(sibling_tag(binding, name), "") for name in ("storeItemID", "xpath", "prefixMappings")
        )
        control = next(binding.iterancestors())
        holds_text = next(control.iterchildren("{*}date", "{*}dropDownList", "{*}picture", "{*}checkbox"), None) is None
        if not (holds_text and _PLAIN_PATH.fullmatch(path)):
            continue
        store = by_key.get(key.upper(), by_key.get(path.split("/")[1].partition("[")[0].rpartition(":")[2]))
        items = {item.get(sibling_tag(item, "value")) for item in control.iter("{*}listItem")}
        with suppress(etree.XPathError):
            for node in [] if store is None else store.xpath(path, namespaces=dict(_PREFIX.findall(prefixes)))[:1]:
                is_attribute = isinstance(node, str)
                value = Value(str(node), node.getparent(), node.attrname) if is_attribute else Value(node.text, node)
                if value.text and value.text not in items:
                    values[value.element, value.attribute] = value
    return list(values.values())
