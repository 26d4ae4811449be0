# @package _global_
# A hierarchical phrase-based system, tuned. Its settings are the defaults in nmt/smt/settings.py.
defaults:
  - /schema/hiero@_global_
  - _self_

model:
  name: hiero
  architecture: hiero
