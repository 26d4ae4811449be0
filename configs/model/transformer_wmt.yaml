# @package _global_
# The base model as Vaswani et al. (2017) trained it on WMT14's 4.5 million pairs. It has not been run to convergence.
defaults:
  - /schema/neural@_global_
  - _self_

model:
  name: transformer_wmt
  width: 512
  feed_forward: 2048
  heads: 8
  encoder_layers: 6
  decoder_layers: 6
  dropout: 0.1
subwords:
  vocab_size: 32000
  dropout: 0.0
optim:
  name: adamw
  lr: 0.0007
  weight_decay: 0.0
  # 4,000 steps
  warmup: 0.04
  decay_from: 0.04
  decay: inverse_sqrt
train:
  max_steps: 100000
  # About 25,000 target tokens a step
  batch_tokens: 6400
  accumulate: 4
