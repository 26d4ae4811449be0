# @package _global_
# A Transformer that writes all the words at once, and then revises them. Give it a teacher=.
defaults:
  - /schema/mask_predict@_global_
  - _self_

model:
  name: mask_predict
  architecture: mask_predict
  encoder_layers: 2
  decoder_layers: 2
  rotary: true
  lexical_share: 0.9
subwords:
  vocab_scale: 3.2
  # A model that is told the length needs one way to split each text.
  dropout: 0.0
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
  best_by: chrf
