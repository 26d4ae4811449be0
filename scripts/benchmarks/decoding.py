"""Compares decoding speed with CTranslate2, on the same model and its test set, with a beam of 5."""

import json
import subprocess
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import nmt
from benchmarks.context import Context
from nmt.corpus.prepared import PreparedCorpus
from nmt.translation.settings import SearchSettings

# A decoder takes a beam size, translates the test set, and returns the seconds taken and the translations.
Decoder = Callable[[int], tuple[float, list[str]]]

_BEAM_SIZE = 5


def run(context: Context) -> None:
    sources, references = PreparedCorpus(context.checkpoint / "data").sides("test")
    exports = {}
    for precision in ("fp32", "int8"):
        out = context.new_folder() / "model"
        exports[precision] = nmt.export(context.checkpoint, format="ctranslate2", precision=precision, out=out)
    translators = _load_translators(context.checkpoint, exports, context.settings.device)
    decoders: dict[str, Decoder] = {
        name: partial(_decode_with_nmt, translator, sources) for name, translator in translators.items()
    }

    with ExitStack() as stack:
        peer_decoders = _start_peer_decoders(context, exports["fp32"], sources, stack)
        decoders |= peer_decoders
        # This first pass also warms the decoders up.
        outputs = {name: decode(_BEAM_SIZE)[1] for name, decode in decoders.items()}
        seconds = _mean_seconds(decoders, rounds=max(1, context.settings.turns // 3))
        fastest_peer = min(peer_decoders, key=lambda name: seconds[name])
        _, nmt_greedy = decoders["nmt, fp32"](1)
        _, peer_greedy = decoders[fastest_peer](1)

    tokenize = translators["nmt, fp32"].info.bleu_tokenize
    for name in decoders:
        bleu = nmt.score(outputs[name], references, metrics=["bleu"], tokenize=tokenize)["bleu"].score
        speed = len(sources) / seconds[name]
        ratio = seconds[fastest_peer] / seconds[name]
        print(f"  {name:50} {speed:6,.0f} sentences/s  {ratio:.2f} x CTranslate2  BLEU {bleu:.2f}")
    same = sum(nmt_line == peer_line for nmt_line, peer_line in zip(nmt_greedy, peer_greedy, strict=True))
    print(f"  Greedy search gives the same {same:,} of {len(sources):,} translations as CTranslate2's", flush=True)


def _mean_seconds(decoders: dict[str, Decoder], rounds: int) -> dict[str, float]:
    """Time the decoders in turn, so that a change in the machine's speed affects them all alike."""
    seconds: dict[str, float] = defaultdict(float)
    for _ in range(rounds):
        for name, decode in decoders.items():
            seconds[name] += decode(_BEAM_SIZE)[0] / rounds
    return seconds


def _load_translators(checkpoint: Path, exports: dict[str, Path], device: str) -> dict[str, nmt.Translator]:
    import torch

    translators = {"nmt, fp32": nmt.load(checkpoint, device=device)}
    if device == "cuda" or torch.cpu._is_avx512_bf16_supported():
        translators["nmt, bf16"] = nmt.load(checkpoint, device=device, precision="bf16")
    for precision, folder in exports.items():
        translators[f"nmt, exported in {precision}"] = nmt.load(folder, device=device)
    return translators


def _decode_with_nmt(translator: nmt.Translator, sources: list[str], beam_size: int) -> tuple[float, list[str]]:
    # CTranslate2 has no coverage penalty, and both sides should do the same search.
    search = SearchSettings(beam_size=beam_size, coverage=0)
    start_time = time.monotonic()
    translations = translator.translate(sources, search)
    return time.monotonic() - start_time, translations


def _start_peer_decoders(context: Context, model: Path, sources: list[str], stack: ExitStack) -> dict[str, Decoder]:
    """Return a CTranslate2 decoder for each arrangement of threads and batches. Closing `stack` ends them."""
    import torch

    device = context.settings.device
    cores = torch.get_num_threads()
    arrangements = [(1, 1)] if device == "cuda" or cores == 1 else [(cores, 1), (1, cores)]
    program = Path(__file__).with_name("ctranslate2_peer.py")
    decoders: dict[str, Decoder] = {}
    for workers, threads in arrangements:
        command = [context.peer_program("python"), str(program), str(model), device, str(workers), str(threads)]
        peer = stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True))
        for batch_size in (32, 128):
            name = f"CTranslate2, fp32, {workers} x {threads} threads, batches of {batch_size}"
            decoders[name] = partial(_decode_with_peer, peer, model, sources, batch_size)
    return decoders


def _decode_with_peer(
    peer: "subprocess.Popen[str]", model: Path, sources: list[str], batch_size: int, beam_size: int
) -> tuple[float, list[str]]:
    """Translate in the peer's process. Its time leaves out subword segmentation, which nmt's time includes."""
    from nmt.neural.store import load_spec

    source_vocabulary, target_vocabulary = load_spec(model).vocabularies
    source_pieces = []
    for ids in source_vocabulary.encode(sources):
        source_pieces.append([source_vocabulary.pieces[token] for token in ids])

    assert peer.stdin
    assert peer.stdout
    request = {"source": source_pieces, "beam_size": beam_size, "max_batch_size": batch_size}
    print(json.dumps(request), file=peer.stdin, flush=True)
    seconds, target_pieces = json.loads(peer.stdout.readline())

    id_of = {piece: token for token, piece in enumerate(target_vocabulary.pieces)}
    translations = []
    for pieces in target_pieces:
        translations.append(target_vocabulary.decode(id_of[piece] for piece in pieces))
    return seconds, translations
