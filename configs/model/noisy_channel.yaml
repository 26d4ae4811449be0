# @package _global_
# The classic model, untuned: p(source | target) * p(target) * distortion.
defaults:
  - /schema/phrase@_global_
  - _self_

model:
  name: noisy_channel
  architecture: phrase
  features: [inverse, lm, distortion]
tune:
  method: none
  start: uniform
