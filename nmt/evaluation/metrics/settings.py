"""The settings that choose and configure the metrics."""

from collections.abc import Collection
from dataclasses import dataclass, field, fields

from nmt.base.errors import UserError
from nmt.base.settings import PositiveInt, format_value
from nmt.base.unused import Unused
from nmt.evaluation.metrics.table import METRICS, require_metric


@dataclass(frozen=True)
class MetricSettings:
    """Which metrics to compute, and how they treat the text."""

    metrics: list[str] = field(default_factory=lambda: ["bleu", "chrf"])
    tokenize: str | None = None  # None chooses a tokeniser that suits the references.
    lowercase: bool = False
    bleu_order: PositiveInt = 4
    tgt_lang: str | None = None  # This chooses METEOR's stemmer.
    # This is an encoder's name on the Hugging Face hub, or its folder. Its layers count from 1.
    bertscore_model: str = "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"
    bertscore_layer: PositiveInt | None = None  # Without a value, the last layer is taken.

    def __post_init__(self) -> None:
        if not self.metrics:
            raise UserError("metrics is empty; give 'metrics=[bleu,chrf]'")
        for name in self.metrics:
            require_metric(name)

    def unused_metric_settings(self, also_used: Collection[str] = ()) -> Unused:
        """Return the settings that none of the chosen metrics uses, each with the reason.

        `also_used` names settings that the caller needs for something else, so they are left out. For example,
        `tgt_lang` also chooses the side of a bilingual file.
        """
        used = {"metrics", *also_used}
        for name in self.metrics:
            # A plug-in gets all the settings, and may read any of them.
            used |= METRICS[name].uses if name in METRICS else {setting.name for setting in fields(MetricSettings)}
        unused = {}
        for setting in fields(MetricSettings):
            if setting.name not in used:
                users = ", ".join(name for name, entry in METRICS.items() if setting.name in entry.uses)
                unused[setting.name] = f"with metrics={format_value(self.metrics)}; it applies only to {users}"
        return unused
