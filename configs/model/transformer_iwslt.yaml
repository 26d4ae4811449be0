# @package _global_
# fairseq's transformer_iwslt_de_en, with the recipe that it publishes for IWSLT14. docs/neural.md lists the differences.
defaults:
  - /schema/neural@_global_
  - _self_

model:
  name: transformer_iwslt
  width: 512
  feed_forward: 1024
  heads: 4
  encoder_layers: 6
  decoder_layers: 6
  norm: post
  bias: true
  weight_init: fairseq
  tie_embeddings: output
  dropout: 0.3
subwords:
  vocab_size: 10000
  dropout: 0.0
optim:
  name: adamw
  lr: 0.0005
  weight_decay: 0.0001
  clip_norm: 0.0
  warmup_steps: 4000
  decay: inverse_sqrt
train:
  max_steps: 50000
  batch_tokens: 4096
  average: 0.0
  best_by: bleu
  patience: 0
