"""Writes a pretrained or fine-tuned model with CTranslate2's own converter, and translates with the result."""

import json
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

from nmt.base.atomic import write_json
from nmt.base.huggingface import CONFIG, quietly
from nmt.base.manifest import MODEL_MANIFEST, write_manifest
from nmt.neural.ctranslate2.library import import_ctranslate2
from nmt.neural.ctranslate2.translator import ExportedTranslator, Framing, open_engine
from nmt.pretrained.folders import FORMAT_VERSION
from nmt.pretrained.settings import EXPORTED_KIND
from nmt.pretrained.spec import PretrainedSpec, load_spec
from nmt.pretrained.store import checksums_in, copy_description, export_huggingface
from nmt.pretrained.translator import WithinLimits
from nmt.translation.family import ExportPrecision
from nmt.translation.hypothesis import Hypothesis
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import DecodingSettings

# The converter reads these, which `transformers` does not write by itself.
_AS_IN_PUBLISHED_MBART_50 = {"normalize_before": True, "tokenizer_class": "MBart50Tokenizer"}


def export_ctranslate2(folder: Path, out: Path, precision: ExportPrecision) -> None:
    """Write the model in `folder` to the empty folder `out`."""
    converters = import_ctranslate2().converters
    with TemporaryDirectory(dir=out.parent) as plain, quietly():
        spec = export_huggingface(folder, Path(plain))
        if spec.prompts.config.model_type == "mbart":
            file = Path(plain, CONFIG)
            write_json(file, json.loads(file.read_bytes()) | _AS_IN_PUBLISHED_MBART_50)
        quantization = "int8" if precision == "int8" else None
        converters.TransformersConverter(plain).convert(str(out), quantization=quantization, force=True)
    config = json.loads((out / CONFIG).read_bytes())
    # The engine refuses a token that is null, as it is where the tokeniser has none.
    write_json(out / CONFIG, config | {"bos_token": config.get("bos_token") or "<s>"})
    copy_description(folder, out)
    manifest = {"kind": EXPORTED_KIND, "info": asdict(spec.info), "files": checksums_in(out)}
    write_manifest(out / MODEL_MANIFEST, manifest, FORMAT_VERSION)


def load_exported(folder: Path, settings: DecodingSettings) -> "ExportedPretrainedTranslator":
    spec = load_spec(folder)
    return ExportedPretrainedTranslator(spec, open_engine(folder, settings), _framing(spec))


class ExportedPretrainedTranslator(WithinLimits, ExportedTranslator[PretrainedSpec]):
    def for_direction(self, info: ModelInfo) -> Self:
        translator = super().for_direction(info)
        translator.framing = _framing(translator.spec)
        return translator

    def _to_hypotheses(self, result: Any) -> list[Hypothesis]:
        hypotheses = super()._to_hypotheses(result)
        self._warn_if_cut(hypotheses[0].text, len(result.hypotheses[0]) - len(self.framing.before_target))
        return hypotheses


def _framing(spec: PretrainedSpec) -> Framing:
    tokenizer = spec.prompts.tokenizer
    source, target = map(tokenizer.convert_ids_to_tokens, spec.prompt)
    return Framing(source, [tokenizer.eos_token], target, [tokenizer.unk_token])
