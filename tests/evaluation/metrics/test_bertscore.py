import csv
import gzip

import numpy as np
import pytest
import torch

import nmt
from tests.support import WORDS, noisy_copies, toy_sentences, write_lines

DEFAULT = "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"


@pytest.fixture(scope="module")
def encoder(tmp_path_factory):
    import transformers

    folder = tmp_path_factory.mktemp("bert")
    pieces = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", "oops", *WORDS]
    vocabulary = {piece: index for index, piece in enumerate(pieces)}
    transformers.BertTokenizer(vocabulary, do_lower_case=False, model_max_length=40).save_pretrained(folder)
    torch.manual_seed(0)
    shape = {"hidden_size": 16, "num_hidden_layers": 3, "num_attention_heads": 2, "intermediate_size": 16}
    config = transformers.BertConfig(vocab_size=len(pieces), max_position_embeddings=40, initializer_range=0.3, **shape)
    transformers.BertModel(config).save_pretrained(folder)
    return folder


def bertscore(hypotheses, references, **settings):
    return nmt.score(hypotheses, references, metrics=["bertscore"], sentence_level=True, **settings)["bertscore"]


def of_the_package(hypotheses, references, model, layer):
    import bert_score

    return (100 * bert_score.score(hypotheses, references, model_type=str(model), num_layers=layer)[2]).tolist()


@pytest.mark.parametrize("layer", [1, 3])
def test_it_agrees_with_the_authors_package(encoder, layer):
    first, second = toy_sentences(20), toy_sentences(20, seed=1)
    hypotheses = noisy_copies(first, 0.5, 0)
    score = bertscore(hypotheses, [first, second], bertscore_model=encoder, bertscore_layer=layer)
    expected = of_the_package(hypotheses, list(map(list, zip(first, second, strict=True))), encoder, layer)
    assert score.sentences == pytest.approx(expected, abs=1e-3)
    assert score.score == pytest.approx(np.mean(expected), abs=1e-3)
    assert f"model:{encoder}|" in score.signature
    assert f"layer:{layer}|" in score.signature


def test_a_long_text_is_read_to_its_end_and_an_empty_one_scores_nothing(encoder):
    long = " ".join(toy_sentences(20))
    hypotheses = [long, f"{long.rpartition(' ')[0]} oops", "", "ANT"]
    scores = bertscore(hypotheses, [long, long, long, "ant"], bertscore_model=encoder).sentences
    assert (scores[0], scores[2]) == (pytest.approx(100), 0)
    assert max(scores[1], scores[3]) < 99.99
    assert bertscore(["ANT"], ["ant"], bertscore_model=encoder, lowercase=True).score == pytest.approx(100)
    with pytest.raises(nmt.UserError, match="has 3 layers; lower it"):
        bertscore(["a"], ["a"], bertscore_model=encoder, bertscore_layer=4)


def test_it_has_intervals_and_tests_as_any_metric(encoder, tmp_path):
    references = toy_sentences(60)
    files = [write_lines(tmp_path / name, noisy_copies(references, rate, 0)) for name, rate in (("a", 0.1), ("b", 0.6))]
    reference = write_lines(tmp_path / "ref", references)
    comparison = nmt.compare(files, ref=reference, metrics=["bertscore"], bertscore_model=encoder, out=tmp_path / "out")
    estimate = comparison["b"].scores["bertscore"]
    assert estimate.low < estimate.score < estimate.high
    assert estimate.difference.significant
    assert "a is best, with BERTScore" in comparison.verdict


def test_the_default_encoder_agrees_with_the_package_and_with_people_more_than_chrf(hub_model, public_data):
    folder = hub_model(DEFAULT)
    with gzip.open(public_data / "judgements/wmt17-da-de-en.tsv.gz", "rt", encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))[:200]
    hypotheses, references, human = ([row[name] for row in rows] for name in ("hypothesis", "reference", "z"))
    scores = nmt.score(hypotheses, references, metrics=["bertscore", "chrf"], sentence_level=True, tokenize=None)
    expected = of_the_package(hypotheses[:10], references[:10], folder, 12)
    assert scores["bertscore"].sentences[:10] == pytest.approx(expected, abs=1e-3)
    pearson = {name: np.corrcoef(score.sentences, np.array(human, float))[0, 1] for name, score in scores.items()}
    assert pearson["bertscore"] > pearson["chrf"]
