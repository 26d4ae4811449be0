# @package _global_
# A small Transformer that the word aligner teaches. It suits a CPU, or a corpus of less than about a million pairs.
defaults:
  - /schema/neural@_global_
  - _self_

model:
  name: transformer
  encoder_layers: 2
  decoder_layers: 2
  rotary: true
  lexical_share: 0.9
subwords:
  # The lexicon helps most with whole words.
  vocab_scale: 3.2
  dropout: 0.02
  split_digits: true
optim:
  weight_decay: 0.03
  muon_steps: 3
train:
  batch_scale: 0.5
  guided_alignment: 2.0
  start_from_counts: 0.5
  copy_examples: 0.5
  sampled_vocab: 1024
  # On a small corpus, the translations go on improving after the validation loss has stopped falling.
  best_by: chrf
