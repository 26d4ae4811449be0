"""Throughput of `nmt serve` for one client and for 32, which send one sentence of the test set at a time."""

import json
import re
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from http.client import HTTPConnection

import nmt
from benchmarks.bench import NMT, Bench
from nmt.base.errors import UserError
from nmt.corpus.prepared import PreparedCorpus

_SENTENCES = 480


def run(bench: Bench) -> None:
    sources = PreparedCorpus(bench.checkpoint / "data").sides("test")[0][:_SENTENCES]
    model = nmt.load(bench.checkpoint)
    expected = dict(zip(sources, model.translate(sources), strict=True))
    command = [*NMT, "serve", f"checkpoint={bench.checkpoint}", "port=0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            ports = (int(found[1]) for line in server.stderr or () if (found := re.search(r"^Serving.*:(\d+)$", line)))
            if not (port := next(ports, None)):
                raise UserError("nmt serve did not start; run it by itself to see why")
            speeds = []
            for clients in (1, 32):
                began, send = time.monotonic(), partial(_client, port, model.info.tgt_lang, expected)
                with ThreadPoolExecutor(clients) as pool:
                    right = sum(pool.map(send, (sources[first::clients] for first in range(clients))))
                speeds.append(len(sources) / (time.monotonic() - began))
                print(
                    f"  {clients:2} at once: {speeds[-1]:4.0f} sentences/s  {speeds[-1] / speeds[0]:.1f} x one client  "
                    f"{right} of {len(sources)} answers are those of nmt translate"
                )
        finally:
            server.terminate()


def _client(port: int, language: str, expected: dict[str, str], sentences: list[str]) -> int:
    """Gives the number of right answers."""
    right = 0
    with closing(HTTPConnection("127.0.0.1", port)) as connection:
        for sentence in sentences:
            body = json.dumps({"q": sentence, "source": "auto", "target": language})
            connection.request("POST", "/translate", body, {"Content-Type": "application/json"})
            right += json.load(connection.getresponse())["translatedText"] == expected[sentence]
    return right
