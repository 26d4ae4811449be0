"""Compares decoding speed with CTranslate2, on the same model and its test set, with a beam of 5.

It also times the fastest setting of nmt that loses at most 0.3 BLEU on the validation set.
"""

import json
import subprocess
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from itertools import product
from pathlib import Path

import nmt
from benchmarks.context import Context
from benchmarks.timing import Stopwatch
from nmt.corpus.prepared import PreparedCorpus
from nmt.translation.settings import SearchSettings

# A decoder translates the test set, and returns the seconds taken and the translations. It also takes `beam_size`.
Decoder = Callable[..., tuple[float, list[str]]]

_BEAM_SIZE = 5
_MOST_BLEU_LOST = 0.3
_UNPROTECTED = "nmt, fp32, protect=false"


def run(context: Context) -> None:
    corpus = PreparedCorpus(context.checkpoint / "data")
    sources, references = corpus.sides("test")
    exports = {}
    for precision in ("fp32", "int8"):
        out = context.new_folder() / "model"
        exports[precision] = nmt.export(context.checkpoint, format="ctranslate2", precision=precision, out=out)
    translators = _load_translators(context.checkpoint, exports, context.settings.device)
    decoders: dict[str, Decoder] = {
        name: partial(_decode_with_nmt, translator, sources) for name, translator in translators.items()
    }
    # CTranslate2 does not mend names and numbers, so only this decoder does the same work as it.
    decoders[_UNPROTECTED] = partial(decoders["nmt, fp32"], protect=False)
    name, beam_size, shortlist = _fastest_good_setting(translators, *corpus.sides("valid"))
    fastest = partial(_decode_with_nmt, translators[name], sources, beam_size, shortlist)
    decoders[f"{name}, beam_size={beam_size}, shortlist={str(shortlist).lower()}"] = fastest

    with ExitStack() as stack:
        peer_decoders = _start_peer_decoders(context, exports["fp32"], sources, stack)
        decoders |= peer_decoders
        # This first pass also warms the decoders up.
        outputs = {name: decode()[1] for name, decode in decoders.items()}
        seconds = _mean_seconds(decoders, rounds=max(1, context.settings.turns // 3))
        fastest_peer = min(peer_decoders, key=lambda name: seconds[name])
        _, nmt_greedy = decoders[_UNPROTECTED](beam_size=1)
        _, peer_greedy = decoders[fastest_peer](beam_size=1)

    for name in decoders:
        bleu = _bleu(translators["nmt, fp32"], outputs[name], references)
        speed = len(sources) / seconds[name]
        ratio = seconds[fastest_peer] / seconds[name]
        print(f"  {name:55} {speed:6,.0f} sentences/s  {ratio:.2f} x CTranslate2  BLEU {bleu:.2f}")
    same = sum(nmt_line == peer_line for nmt_line, peer_line in zip(nmt_greedy, peer_greedy, strict=True))
    print(f"  Greedy search gives the same {same:,} of {len(sources):,} translations as CTranslate2's", flush=True)


def _bleu(translator: nmt.Translator, translations: list[str], references: list[str]) -> float:
    return nmt.score(translations, references, metrics=["bleu"], tokenize=translator.info.bleu_tokenize)["bleu"].score


def _fastest_good_setting(
    translators: dict[str, nmt.Translator], sources: list[str], references: list[str]
) -> tuple[str, int, bool]:
    """Return a translator's name, a beam size, and whether to use the shortlist. Print what each of them scores."""
    results = {}
    for name, beam_size, shortlist in product(translators, range(_BEAM_SIZE, 0, -1), (False, True)):
        if shortlist and "exported" in name:
            continue
        decode = partial(_decode_with_nmt, translators[name], sources, beam_size, shortlist)
        (first_seconds, _), (seconds, translations) = decode(), decode()
        speed = len(sources) / min(first_seconds, seconds)
        bleu = _bleu(translators[name], translations, references)
        results[name, beam_size, shortlist] = (speed, bleu)
        print(f"  validation: {name:22} {beam_size=} {shortlist=!s:5} {speed:6,.0f} sentences/s  BLEU {bleu:.2f}")
    _, default_bleu = results["nmt, fp32", _BEAM_SIZE, False]
    good = [setting for setting, (_, bleu) in results.items() if bleu >= default_bleu - _MOST_BLEU_LOST]
    return max(good, key=results.__getitem__)


def _mean_seconds(decoders: dict[str, Decoder], rounds: int) -> dict[str, float]:
    """Time the decoders in turn, so that a change in the machine's speed affects them all alike."""
    seconds: dict[str, float] = defaultdict(float)
    for _ in range(rounds):
        for name, decode in decoders.items():
            seconds[name] += decode()[0] / rounds
    return seconds


def _load_translators(checkpoint: Path, exports: dict[str, Path], device: str) -> dict[str, nmt.Translator]:
    import torch

    translators = {"nmt, fp32": nmt.load(checkpoint, device=device)}
    if device == "cuda" or torch.cpu._is_avx512_bf16_supported():
        translators["nmt, bf16"] = nmt.load(checkpoint, device=device, precision="bf16")
    for precision, folder in exports.items():
        translators[f"nmt, exported in {precision}"] = nmt.load(folder, device=device)
    return translators


def _decode_with_nmt(
    translator: nmt.Translator,
    sources: list[str],
    beam_size: int = _BEAM_SIZE,
    shortlist: bool = False,
    protect: bool = True,
) -> tuple[float, list[str]]:
    # CTranslate2 has none of our penalties, and both sides should do the same search.
    search = SearchSettings(
        beam_size=beam_size, coverage=0, spelling=0, repetition=0, shortlist=shortlist or None, protect=protect
    )
    with Stopwatch() as watch:
        translations = translator.translate(sources, search)
    return watch.seconds, translations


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
    peer: "subprocess.Popen[str]", model: Path, sources: list[str], batch_size: int, beam_size: int = _BEAM_SIZE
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
