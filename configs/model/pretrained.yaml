# @package _global_
# Fine-tunes the model of init=hf:NAME, which also chooses this preset.
defaults:
  - /schema/pretrained@_global_
  - _self_

model:
  name: pretrained
  architecture: pretrained
