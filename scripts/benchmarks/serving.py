"""Measures the throughput of `nmt serve` with 1 and with 32 clients, and how long a sentence waits beside long work."""

import json
import re
import subprocess
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from http.client import HTTPConnection
from itertools import cycle, islice
from select import select
from statistics import median

import nmt
from benchmarks.context import NMT, Context
from benchmarks.timing import Stopwatch
from nmt.base.errors import UserError
from nmt.corpus.prepared import PreparedCorpus

_SENTENCES = 480
_LONGEST_WATCH_SECONDS = 30  # The client of a long request then goes away.


def run(context: Context) -> None:
    sources = PreparedCorpus(context.checkpoint / "data").sides("test")[0][:_SENTENCES]
    model = nmt.load(context.checkpoint)
    expected = dict(zip(sources, model.translate(sources), strict=True))
    command = [*NMT, "serve", f"checkpoint={context.checkpoint}", "port=0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            port = _wait_for_port(server)
            run_client = partial(_run_client, port, model.info.tgt_lang, expected)
            speeds = []
            for clients in (1, 32):
                shares = [sources[client::clients] for client in range(clients)]
                with Stopwatch() as watch, ThreadPoolExecutor(clients) as pool:
                    correct = sum(pool.map(run_client, shares))
                speeds.append(len(sources) / watch.seconds)
                print(
                    f"  {clients:2} at once: {speeds[-1]:4.0f} sentences/s  {speeds[-1] / speeds[0]:.1f} x one client  "
                    f"{correct} of {len(sources)} answers are those of nmt translate"
                )
            for name, (path, content_type, body) in _long_requests(sources).items():
                sentence_waits, health_waits = _waits_beside(port, path, content_type, body, run_client, sources)
                print(
                    f"  beside {name:27} a sentence takes {median(sentence_waits):.2f} s, at most "
                    f"{max(sentence_waits):.2f} s, and /health at most {max(health_waits):.2f} s "
                    f"({len(sentence_waits)} tries)"
                )
        finally:
            server.terminate()


def _long_requests(sources: list[str]) -> dict[str, tuple[str, str, bytes]]:
    """Return the path, the content type and the body of each kind of request that is as long as the server allows."""
    # The numbers keep the server from translating a repeated line only once.
    lines = [f"{number} {source}" for number, source in enumerate(islice(cycle(sources), 400_000))]

    def upload(name: str, text: str) -> tuple[str, str, bytes]:
        content = text.encode()[:9_999_000].decode(errors="ignore")
        heading = f'Content-Disposition: form-data; name="file"; filename="{name}"'
        body = f"--cut\r\n{heading}\r\n\r\n{content}\r\n--cut--\r\n"
        return "/translate_file", "multipart/form-data; boundary=cut", body.encode()

    line = " ".join(lines[:2000])[:20_000]
    return {
        "20,000 characters in a line": ("/translate", "application/json", json.dumps({"q": line}).encode()),
        "10 MB of HTML": upload("page.html", "".join(f"<p>{line}</p>\n" for line in lines)),
        "10 MB in one paragraph": upload("text.txt", " ".join(lines)),
    }


def _waits_beside(
    port: int, path: str, content_type: str, body: bytes, run_client: Callable[[list[str]], int], sentences: list[str]
) -> tuple[list[float], list[float]]:
    """Send a long request. Until it is answered, time one sentence after another, and /health between them."""
    sentence_waits, health_waits = [], []
    with closing(HTTPConnection("127.0.0.1", port)) as long, closing(HTTPConnection("127.0.0.1", port)) as health:
        long.request("POST", path, body, {"Content-Type": content_type})
        end_time = time.monotonic() + _LONGEST_WATCH_SECONDS
        for sentence in cycle(sentences):
            with Stopwatch() as watch:
                run_client([sentence])
            sentence_waits.append(watch.seconds)
            with Stopwatch() as watch:
                health.request("GET", "/health")
                health.getresponse().read()
            health_waits.append(watch.seconds)
            if select([long.sock], [], [], 0.05)[0]:
                if (response := long.getresponse()).status != 200:
                    raise UserError(f"the server refused the long request: {response.read().decode()}")
                break
            if time.monotonic() > end_time:
                break
    return sentence_waits, health_waits


def _wait_for_port(server: "subprocess.Popen[str]") -> int:
    """Read the server's log until it names the port on which it listens."""
    for line in server.stderr or ():
        match = re.search(r"^Serving.*:(\d+)$", line)
        if match:
            return int(match[1])
    raise UserError("nmt serve did not start; run it by itself to see why")


def _run_client(port: int, language: str, expected: dict[str, str], sentences: list[str]) -> int:
    """Send each sentence as a request of its own, and return the number of answers that are as expected."""
    correct = 0
    with closing(HTTPConnection("127.0.0.1", port)) as connection:
        for sentence in sentences:
            body = json.dumps({"q": sentence, "source": "auto", "target": language})
            connection.request("POST", "/translate", body, {"Content-Type": "application/json"})
            if json.load(connection.getresponse())["translatedText"] == expected[sentence]:
                correct += 1
    return correct
