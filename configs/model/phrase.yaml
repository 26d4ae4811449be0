# @package _global_
# The full phrase-based system, tuned. The defaults of nmt/smt/settings.py are this model's.
defaults:
  - /schema/phrase@_global_
  - _self_

model:
  name: phrase
  architecture: phrase
