"""Knows how each kind of pretrained model is told its languages: by a prefix, a tag, or a forced first token.

The ids in this module are the model's own.
"""

import json
import re
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, NamedTuple

from nmt.base.atomic import write_json
from nmt.base.errors import UserError
from nmt.base.huggingface import CONFIG, PREFIX, open_part
from nmt.corpus.languages import closest_language, english_name
from nmt.corpus.settings import Direction
from nmt.translation.model_info import ANY_LANGUAGE, NO_LANGUAGE

_TASKS = "task_specific_params"
_T5_TASK = re.compile(r"translation_([\w-]+)_to_([\w-]+)")
_TARGET_TAG = re.compile(r"<2([a-z]{2,3}(?:[-_][A-Za-z]+)*)>")


class Prompt(NamedTuple):
    """The tokens that a model reads before a sentence."""

    source: list[int]
    target: list[int]  # These follow the decoder's start token.


class Prompts(ABC):
    """A model's configuration and tokeniser, and its own codes for the languages that it translates from and into."""

    sources: list[str]
    targets: list[str]
    learns_any_language = False  # A language needs no token of its own, so fine-tuning can teach a new one.

    def __init__(self, name: str, config: Any, tokenizer: Any) -> None:
        self.name = name
        self.config = config
        self.tokenizer = tokenizer

    @abstractmethod
    def prompt(self, direction: Direction) -> Prompt:
        """Return the prompt for languages as the user writes them. The model must have them."""

    @abstractmethod
    def record(self, direction: Direction, network: Any) -> None:
        """Make a direction the default of the tokeniser and the network, as far as `transformers` can store that."""

    def keep_prompt(self, direction: Direction, folder: Path) -> None:
        """Make the copy of the configuration in `folder`, which fine-tuning has made, give the same prompt."""
        return

    def _code(self, language: str, codes: list[str]) -> str:
        code = closest_language(language, codes)
        if code is None:
            raise UserError(f"{self.name} has no token for the language {language}; choose a model that has")
        return code


class MarianPrompts(Prompts):
    """OPUS-MT. A model with several target languages takes a tag such as >>fr<< before the source."""

    def __init__(self, name: str, config: Any, tokenizer: Any) -> None:
        super().__init__(name, config, tokenizer)
        self._tags = [tag.strip("<>") for tag in tokenizer.supported_language_codes]
        self.sources = self._languages(tokenizer.source_lang)
        self.targets = self._tags or self._languages(tokenizer.target_lang)

    def prompt(self, direction: Direction) -> Prompt:
        tags = [f">>{self._code(direction.target, self._tags)}<<"] if self._tags else []
        return Prompt(self.tokenizer.convert_tokens_to_ids(tags), [])

    def record(self, direction: Direction, network: Any) -> None:
        self.tokenizer.init_kwargs |= {"source_lang": direction.source, "target_lang": direction.target}
        self.tokenizer.source_lang, self.tokenizer.target_lang = direction

    @staticmethod
    def _languages(label: str | None) -> list[str]:
        """A label such as ROMANCE or gmw names a group, and the model does not say which languages are in it."""
        codes = (label or "mul").split("+")
        is_plain = all(code != "mul" and code.count("_") < 2 and english_name(code) for code in codes)
        return codes if is_plain else [ANY_LANGUAGE]


class TaggedPrompts(Prompts):
    """NLLB, M2M-100 and mBART-50. The source and the target each begin with the token of their language."""

    def __init__(self, name: str, config: Any, tokenizer: Any) -> None:
        super().__init__(name, config, tokenizer)
        if type(tokenizer).__name__ == "MBartTokenizer" or getattr(tokenizer, "legacy_behaviour", False):
            raise UserError(f"{name} has its language after the sentence, as mBART-25 has; choose mBART-50 or NLLB")
        # NLLB's tokeniser has no table of its languages, whose tokens are like deu_Latn.
        self._id_of_code: dict[str, int] = getattr(tokenizer, "lang_code_to_id", None) or {
            token: index
            for token, index in tokenizer.get_added_vocab().items()
            if re.fullmatch("[a-z]{3}_[A-Z][a-z]{3}", token)
        }
        if not self._id_of_code:
            raise UserError(f"the tokeniser of {name} has no languages; check that its files are complete")
        self.sources = self.targets = sorted(self._id_of_code)

    def prompt(self, direction: Direction) -> Prompt:
        source, target = (self._id_of_code[self._code(language, self.sources)] for language in direction)
        return Prompt([source], [target])

    def record(self, direction: Direction, network: Any) -> None:
        for setting, language in zip(("src_lang", "tgt_lang"), direction, strict=True):
            setattr(self.tokenizer, setting, self._code(language, self.sources))
            self.tokenizer.init_kwargs[setting] = self._code(language, self.sources)
        [network.generation_config.forced_bos_token_id] = self.prompt(direction).target


class T5Prompts(Prompts):
    """T5 is asked in English, as in "translate English to German: ". Its configuration lists what it has learnt.

    MADLAD-400 is a T5 that takes a tag such as <2de> instead.
    """

    learns_any_language = True

    def __init__(self, name: str, config: Any, tokenizer: Any) -> None:
        super().__init__(name, config, tokenizer)
        tasks = getattr(config, _TASKS, None) or {}
        matches = filter(None, map(_T5_TASK.fullmatch, tasks))
        self._prefixes = {Direction(*match.groups()): tasks[match[0]].get("prefix", "") for match in matches}
        self._tags = [match[1] for match in map(_TARGET_TAG.fullmatch, tokenizer.get_vocab()) if match]
        # A fine-tuned model that lists no task has learnt to be asked in English.
        self._tags = sorted(self._tags) if name.startswith(PREFIX) and not self._prefixes else []
        # Flan-T5 has learnt such requests, though the configurations of its larger sizes list none.
        unlisted = [ANY_LANGUAGE if self._tags or "flan-t5" in name.lower() else NO_LANGUAGE]
        self.sources = sorted({direction.source for direction in self._prefixes}) or unlisted
        self.targets = sorted({direction.target for direction in self._prefixes}) or self._tags or unlisted

    def prompt(self, direction: Direction) -> Prompt:
        return Prompt(self.tokenizer.encode(self._prefix(direction).strip(), add_special_tokens=False), [])

    def record(self, direction: Direction, network: Any) -> None:
        network.config.task_specific_params = self._task(direction)

    def keep_prompt(self, direction: Direction, folder: Path) -> None:
        if self._tags:
            write_json(folder / CONFIG, json.loads((folder / CONFIG).read_bytes()) | {_TASKS: self._task(direction)})

    def _task(self, direction: Direction) -> dict[str, dict[str, str]]:
        return {f"translation_{direction.source}_to_{direction.target}": {"prefix": self._prefix(direction)}}

    def _prefix(self, direction: Direction) -> str:
        if tag := closest_language(direction.target, self._tags):
            return f"<2{tag}> "
        source = closest_language(direction.source, self.sources) or direction.source
        target = closest_language(direction.target, self.targets) or direction.target
        asked = f"translate {english_name(source) or source} to {english_name(target) or target}: "
        return self._prefixes.get(Direction(source, target), asked)


MODEL_TYPES: dict[str, type[MarianPrompts | TaggedPrompts | T5Prompts]] = {
    "marian": MarianPrompts,
    "m2m_100": TaggedPrompts,  # NLLB is of this type too.
    "mbart": TaggedPrompts,
    "t5": T5Prompts,
    "mt5": T5Prompts,
}


def is_t5(config: Any) -> bool:
    return MODEL_TYPES[config.model_type] is T5Prompts


def open_prompts(folder: Path, name: str) -> Prompts:
    """Read a model's configuration and tokeniser. Errors call the model `name`."""
    config = open_part("AutoConfig", folder, name)
    tokenizer = open_part("AutoTokenizer", folder, name)
    # Without its files, a tokeniser may still open, and then know only its special tokens.
    if not any((folder / file).is_file() for file in tokenizer.vocab_files_names.values() if "config" not in file):
        raise UserError(f"{name} has no tokeniser; save one into its folder with save_pretrained")
    return MODEL_TYPES[config.model_type](name, config, tokenizer)
