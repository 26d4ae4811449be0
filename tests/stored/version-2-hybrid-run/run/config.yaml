model:
  name: hybrid
  architecture: hybrid
  neural: transformer
  phrase: phrase
  width: 16
  feed_forward: 16
  encoder_layers: 1
  decoder_layers: 1
  max_phrase: 2
  without:
  - class_lm
  - class_osm
seed: 1
device: auto
threads: null
lm:
  order: 3
tune:
  iterations: 2
  nbest: 10
optim:
  lr: 0.02
train:
  max_steps: 200
  batch_tokens: 128
  keep_checkpoints: 1
precision: fp32
data:
  src_lang: src
  tgt_lang: tgt
  encoding: null
  input_format: null
  columns: null
  header: null
  separator: null
  quoting: null
  sheet: null
  max_chars: 1000
  max_ratio: 4.0
  duplicates: drop
  wrong_language: drop
  min_confidence: 0.5
  weights: null
  held_out: 5
  name: files
  builtin: null
  train:
  - toy.tsv
  valid: null
  test: null
  extra: null
  extra_weight: 1.0
  bleu_tokenize: null
  markup: strip
  dir: null
  url: null
  test_set: test_2016_flickr
  directions: null
out: run
trackers: []
