"""A run's log of measurements: a JSON object on each line."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

RECORDS = "metrics.jsonl"


def read_records(run: Path) -> list[dict[str, Any]]:
    """A line that a crash or a full disk has torn is passed over."""
    records = []
    for line in (run / RECORDS).read_bytes().splitlines() if (run / RECORDS).is_file() else []:
        with suppress(ValueError):
            records.append(json.loads(line))
    return [record for record in records if isinstance(record, dict) and "seconds" in record]
