"""The family of language models. Importing this module imports no HTTP library.

`llm:NAME` stands for a reference, as `hf:NAME` does: a folder in the user's cache whose manifest has only the name.
"""

from collections.abc import Sequence
from pathlib import Path

from nmt.base.cache import short_hash
from nmt.base.errors import UserError
from nmt.base.manifest import MODEL_MANIFEST, read_manifest, write_manifest
from nmt.corpus.settings import UNNAMED_LANGUAGES
from nmt.llm.searches import LLM_SEARCHES
from nmt.translation.family import Family
from nmt.translation.model_info import ANY_LANGUAGE, ModelInfo
from nmt.translation.settings import DecodingSettings
from nmt.translation.translator import Translator

LLM_PREFIX = "llm:"
# A student's run records the checksum of its teacher's manifest, so it would not resume after a change to this.
_INFO = {
    **dict(zip(("src_lang", "tgt_lang"), UNNAMED_LANGUAGES, strict=True)),
    **{"bleu_tokenize": "", "longest_source": 2000},
    **{"source_choices": [ANY_LANGUAGE], "target_choices": [ANY_LANGUAGE]},
}


class LlmFamily(Family):
    kind = "llm"
    description = LLM_SEARCHES.model_description
    searches = LLM_SEARCHES
    decoding_settings = ("llm",)

    def load(self, folder: Path, settings: DecodingSettings, parts: Sequence[Translator]) -> Translator:
        from nmt.llm.client import Client
        from nmt.llm.translator import LlmTranslator

        manifest = read_manifest(folder / MODEL_MANIFEST)
        return LlmTranslator(ModelInfo(**manifest["info"]), Client(manifest["name"], settings.llm))


def llm_folder(name: str) -> Path:
    """Return the folder that stands for `llm:NAME`."""
    from platformdirs import user_cache_path

    if not name.strip():
        raise UserError(f"{LLM_PREFIX} lacks a name; write {LLM_PREFIX}NAME, with the model's name on its server")
    folder = user_cache_path("nmt") / LlmFamily.kind / short_hash(name, _INFO)
    if not (folder / MODEL_MANIFEST).is_file():
        write_manifest(folder / MODEL_MANIFEST, {"kind": LlmFamily.kind, "name": name, "info": _INFO})
    return folder
