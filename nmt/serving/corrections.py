"""Takes the corrections of /suggest, and keeps other sites' pages away from them."""

import ipaddress
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from threading import Lock
from urllib.parse import urlsplit

from starlette.exceptions import HTTPException

from nmt.base.errors import UserError, describe_error
from nmt.base.logs import log
from nmt.translation.translator import Translator, clean_line

_CORRECTING = Lock()  # The file and the models must agree on which of two corrections is the later.


def correct(translators: Sequence[Translator], sources: Sequence[str], translations: Sequence[str]) -> None:
    """Give a correction of each line to all the models of a direction. The first of them writes it down."""
    if len(sources) == 1:
        translations = [" ".join(translations)]
    if not sources or len(sources) != len(translations):
        raise UserError(
            f"the text has {len(sources)} lines and its correction has {len(translations)}; "
            "give one line for each, as each line is translated by itself"
        )
    first, *others = translators
    with _CORRECTING:
        for source, translation in zip(sources, translations, strict=True):
            try:
                first.correct(source, translation)
            except OSError as error:
                log.warning(f"a correction was not saved: {describe_error(error).partition(';')[0]}")
                raise HTTPException(500, "the server cannot write its corrections; see its log") from error
            for translator in others:
                translator.memory.overrule(clean_line(source), clean_line(translation))


def refuse_foreign_page(headers: Mapping[str, str], allowed_origins: Collection[str]) -> None:
    """A browser lets any page post a form to any server, but names the page's site in `Origin`. Programs name none."""
    origin = headers.get("origin")
    if origin is not None and origin not in allowed_origins and not _is_own_page(origin, headers.get("host", "")):
        raise HTTPException(
            403, f"a page of {origin} may not use the corrections; give the server a key, or name it in cors_origins"
        )


def _is_own_page(origin: str, host: str) -> bool:
    """A public name does not count, since its owner can make it lead to this machine (DNS rebinding)."""
    with suppress(ValueError):
        address = urlsplit(origin)
        if address.hostname and address.netloc == host:
            return "." not in address.hostname or bool(ipaddress.ip_address(address.hostname))
    return False
