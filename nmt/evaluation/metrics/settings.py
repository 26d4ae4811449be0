"""The settings that choose and configure the metrics."""

from dataclasses import dataclass, fields

from nmt.base.errors import UserError
from nmt.base.settings import PositiveInt, described, format_value
from nmt.base.unused import Unused
from nmt.evaluation.metrics.table import METRICS, require_metric


@dataclass(frozen=True)
class MetricSettings:
    """Which metrics to compute, and how they treat the text."""

    metrics: list[str] = described(
        ["bleu", "chrf"], "bleu, chrf, ter, wer, nist, meteor, word_edits, char_edits, bertscore"
    )
    tokenize: str | None = described(None, "tokeniser; by default one that suits the references")
    lowercase: bool = described(False, "ignore case")
    bleu_order: PositiveInt = described(4, "longest n-gram of BLEU")
    tgt_lang: str | None = described(None, "code of the target language, also for METEOR's stemmer")
    bertscore_model: str = described(
        "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2",
        "BERTScore's encoder, by its name on the hub or its folder",
    )
    bertscore_layer: PositiveInt | None = described(None, "layer of that encoder, from 1; by default the last")

    def __post_init__(self) -> None:
        if not self.metrics:
            raise UserError("metrics is empty; give 'metrics=[bleu,chrf]'")
        for name in self.metrics:
            require_metric(name)

    def unused(self) -> Unused:
        used = {"metrics"}
        for name in self.metrics:
            # A plug-in gets all the settings, and may read any of them.
            used |= METRICS[name].uses if name in METRICS else {setting.name for setting in fields(MetricSettings)}
        unused = {}
        for setting in fields(MetricSettings):
            if setting.name not in used:
                users = ", ".join(name for name, entry in METRICS.items() if setting.name in entry.uses)
                unused[setting.name] = f"with metrics={format_value(self.metrics)}; it applies only to {users}"
        return unused
