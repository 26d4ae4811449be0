"""Tiny random models of the real classes of `transformers`, with real tokenisers learnt from the demo corpus."""

import io
import json

import sentencepiece
import torch
import transformers
from tokenizers import Tokenizer, models, pre_tokenizers, trainers

from nmt.base.resources import DEMO_CORPUS
from tests.support import write_lines

KINDS = ["marian", "marian-multi", "m2m", "nllb", "mbart", "t5"]
ROWS = (DEMO_CORPUS / "synthetic.train.tsv").read_text().splitlines()[1:]
ENGLISH, GERMAN = map(list, zip(*(row.split("\t") for row in ROWS[:2000]), strict=True))
POSITIONS = 128
_TEXT = [*ENGLISH, *GERMAN, *["translate English to German: French 0123456789 <b> </b>"] * 20]
_SHAPE = {
    "d_model": 32,
    "encoder_layers": 2,
    "decoder_layers": 2,
    "encoder_attention_heads": 2,
    "decoder_attention_heads": 2,
    "encoder_ffn_dim": 48,
    "decoder_ffn_dim": 48,
    "max_position_embeddings": POSITIONS,
    "init_std": 0.2,  # With smaller weights, a random model writes one token again and again.
    "scale_embedding": False,
}


def write_tiny_model(kind, folder):
    folder.mkdir()
    torch.manual_seed(0)
    tokenizer, config = _BUILDERS[kind](folder)
    network = transformers.AutoModelForSeq2SeqLM.from_config(config)
    network.generation_config.forced_eos_token_id = None
    if kind.startswith("marian"):
        network.generation_config.bad_words_ids = [[config.pad_token_id]]
        with torch.no_grad():
            network.final_logits_bias.normal_(std=0.3)
            network.model.shared.weight[config.pad_token_id] = 0
    network.save_pretrained(folder)
    tokenizer.save_pretrained(folder)


def open_plainly(name):
    """Return the tokeniser and the network of `hf:FOLDER`, as someone without nmt would open them."""
    folder = str(name).removeprefix("hf:")
    return transformers.AutoTokenizer.from_pretrained(folder), transformers.AutoModelForSeq2SeqLM.from_pretrained(
        folder
    )


def ask_plainly(kind, tokenizer, sentence):
    """Return the input for English to German and the forced first token, as the documentation of each class has it."""
    codes = {"m2m": ("en", "__de__"), "nllb": ("eng_Latn", "deu_Latn"), "mbart": ("en_XX", "de_DE")}
    if kind in codes:
        tokenizer.src_lang, target = codes[kind]
        return tokenizer(sentence, return_tensors="pt"), tokenizer.convert_tokens_to_ids(target)
    prefix = {"t5": "translate English to German: ", "marian-multi": ">>deu<< "}.get(kind, "")
    return tokenizer(prefix + sentence, return_tensors="pt"), None


def generate_plainly(kind, tokenizer, network, sentence, tokens):
    inputs, first = ask_plainly(kind, tokenizer, sentence)
    prompt = first is not None
    [ids] = network.generate(
        **inputs, forced_bos_token_id=first, num_beams=1, min_new_tokens=1 + prompt, max_new_tokens=tokens + prompt
    )
    return tokenizer.decode(ids[1 + prompt :], skip_special_tokens=True)


def tuning_settings(folder, init, **changes):
    """Return `nmt.train` settings for fine-tuning for a second or two."""
    data = {"train": write_lines(folder / "part.tsv", ROWS[:300]), "src_lang": "en", "tgt_lang": "de"}
    # The chrF of a random model is noise, by which the starting model may stay the best.
    train = {"max_steps": 6, "batch_tokens": 128, "best_by": "loss"} | changes.pop("train", {})
    return {"init": init, "data": data, "train": train, "precision": "fp32", "out": folder / "run"} | changes


def _sentence_pieces(text, file=None):
    model = io.BytesIO()
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(text),
        model_writer=model,
        vocab_size=300,
        hard_vocab_limit=False,
        character_coverage=1.0,
        num_threads=1,
        minloglevel=2,
    )
    if file:
        file.write_bytes(model.getvalue())
    processor = sentencepiece.SentencePieceProcessor(model_proto=model.getvalue())
    return [(processor.id_to_piece(index), processor.get_score(index)) for index in range(3, len(processor))]


def _write_vocabulary(file, pieces):
    file.write_text(json.dumps({piece: index for index, piece in enumerate(dict.fromkeys(pieces))}))
    return str(file)


def _marian(folder, tags=(), target="de"):
    pieces = _sentence_pieces(ENGLISH + _TEXT[-20:], folder / "source.spm")
    pieces += _sentence_pieces(GERMAN + _TEXT[-20:], folder / "target.spm")
    vocabulary = _write_vocabulary(folder / "vocab.json", ["</s>", "<unk>", *tags, *dict(pieces), "<pad>"])
    files = [str(folder / name) for name in ("source.spm", "target.spm")]
    tokenizer = transformers.MarianTokenizer(*files, vocabulary, source_lang="en", target_lang=target)
    pad = tokenizer.pad_token_id
    ids = {"pad_token_id": pad, "decoder_start_token_id": pad, "eos_token_id": 0}
    return tokenizer, transformers.MarianConfig(vocab_size=pad + 1, **ids, **_SHAPE)


def _m2m(folder):
    pieces = _sentence_pieces(_TEXT, folder / "sentencepiece.bpe.model")
    vocabulary = _write_vocabulary(folder / "vocab.json", ["<s>", "<pad>", "</s>", "<unk>", *dict(pieces)])
    files = [vocabulary, str(folder / "sentencepiece.bpe.model")]
    # The published tokeniser lists its languages as special tokens.
    tags = list(transformers.M2M100Tokenizer(*files).lang_token_to_id)
    tokenizer = transformers.M2M100Tokenizer(*files, additional_special_tokens=tags)
    size = max(tokenizer.lang_code_to_id.values()) + 1 + tokenizer.num_madeup_words
    return tokenizer, transformers.M2M100Config(vocab_size=size, **_SHAPE)


def _nllb(_):
    learner = Tokenizer(models.BPE())
    learner.pre_tokenizer = pre_tokenizers.Metaspace()
    reserved = ["<s>", "<pad>", "</s>", "<unk>"]
    learner.train_from_iterator(_TEXT, trainers.BpeTrainer(vocab_size=400, special_tokens=reserved))
    learnt = json.loads(learner.to_str())["model"]
    tokenizer = transformers.NllbTokenizer(learnt["vocab"], list(map(tuple, learnt["merges"])))
    return tokenizer, transformers.M2M100Config(vocab_size=len(tokenizer), **_SHAPE)


def _mbart(_):
    tokenizer = transformers.MBart50Tokenizer([("<unk>", 0), ("<s>", 0), ("</s>", 0), *_sentence_pieces(_TEXT)])
    return tokenizer, transformers.MBartConfig(vocab_size=len(tokenizer), decoder_start_token_id=2, **_SHAPE)


def _t5(_):
    pieces = [("<pad>", 0.0), ("</s>", 0.0), ("<unk>", 0.0), *_sentence_pieces(_TEXT)]
    tokenizer = transformers.T5Tokenizer(pieces, extra_ids=0)
    tasks = {
        f"translation_en_to_{code}": {"prefix": f"translate English to {name}: "}
        for code, name in (("de", "German"), ("fr", "French"))
    }
    shape = {"d_model": 32, "d_kv": 16, "d_ff": 48, "num_layers": 2, "num_heads": 2, "initializer_factor": 2.0}
    return tokenizer, transformers.T5Config(
        vocab_size=len(tokenizer) + 4, decoder_start_token_id=0, task_specific_params=tasks, **shape
    )


_BUILDERS = {
    "marian": _marian,
    "marian-multi": lambda folder: _marian(folder, [">>deu<<", ">>nld<<"], "gmw"),
    "m2m": _m2m,
    "nllb": _nllb,
    "mbart": _mbart,
    "t5": _t5,
}
