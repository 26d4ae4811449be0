# @package _global_
# A small Transformer: the best use of a CPU, or of a corpus below about a million pairs.
# The defaults of nmt/neural/settings.py are this model's.
defaults:
  - /schema/neural@_global_
  - _self_

model:
  name: transformer
