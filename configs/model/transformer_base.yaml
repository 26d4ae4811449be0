# @package _global_
# The base shape of Vaswani et al. (2017), for a GPU and millions of pairs.
defaults:
  - /schema/neural@_global_
  - _self_

model:
  name: transformer_base
  width: 512
  feed_forward: 2048
  heads: 8
  encoder_layers: 6
  decoder_layers: 6
optim:
  muon_steps: 3
  muon_cpu_block: 64
train:
  sampled_vocab: 256
