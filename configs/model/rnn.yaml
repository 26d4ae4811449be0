# @package _global_
# A bidirectional encoder, and a decoder with attention and input feeding.
defaults:
  - /schema/neural@_global_
  - _self_

model:
  name: rnn
  architecture: rnn
  width: 256
  encoder_layers: 1
  decoder_layers: 1
optim:
  lr: 0.004
