# @package _global_
# The phrase-based system with phrases of one word.
defaults:
  - /schema/phrase@_global_
  - _self_

model:
  name: word_based
  architecture: phrase
  max_phrase: 1
