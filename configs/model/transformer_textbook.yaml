# @package _global_
# A small Transformer that starts from random weights and learns from the likelihood alone.
# Its settings are the defaults in nmt/neural/settings.py.
defaults:
  - /schema/neural@_global_
  - _self_

model:
  name: transformer_textbook
