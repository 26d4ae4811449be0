"""Plain CTranslate2, run by the peers' Python. It answers each request, a line of JSON, with its time and output."""

import json
import sys
import time

import ctranslate2


def main(folder: str, device: str, workers: str, threads: str) -> None:
    translator = ctranslate2.Translator(folder, device, inter_threads=int(workers), intra_threads=int(threads))
    for line in sys.stdin:
        request, began = json.loads(line), time.monotonic()
        results = translator.translate_batch(**request)
        print(json.dumps([time.monotonic() - began, [result.hypotheses[0] for result in results]]), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
