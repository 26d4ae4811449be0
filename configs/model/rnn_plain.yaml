# @package _global_
# An RNN without attention. The decoder sees the source only through the encoder's last state.
defaults:
  - /schema/neural@_global_
  - _self_

model:
  name: rnn_plain
  architecture: rnn
  attention: none
  width: 256
  encoder_layers: 1
  decoder_layers: 1
