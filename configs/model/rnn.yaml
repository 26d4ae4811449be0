# @package _global_
# A bidirectional encoder, and a decoder with attention and input feeding. The word aligner teaches it.
defaults:
  - /schema/neural@_global_
  - _self_

model:
  name: rnn
  architecture: rnn
  width: 256
  encoder_layers: 1
  decoder_layers: 1
  embedding_norm: true
  lexical_share: 0.9
subwords:
  # This is the Transformer's vocabulary, so that the two can be an ensemble.
  vocab_scale: 3.2
  dropout: 0.02
  split_digits: true
optim:
  weight_decay: 0.03
  muon_steps: 3
  muon_scale: null
  muon_cpu_block: 64
train:
  batch_scale: 0.5
  guided_alignment: 1.0
  start_from_counts: 0.5
  copy_examples: 0.5
  sampled_vocab: 1024
  # On a small corpus, the translations go on improving after the validation loss has stopped falling.
  best_by: chrf
