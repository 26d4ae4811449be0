model:
  name: hiero
  architecture: hiero
  max_phrase: 7
  features:
  - direct
  - inverse
  - lexical
  - rarity
  - unaligned
  - counts
  - distortion
  - reordering
  - lm
  - class_lm
  without: []
  classes: 100
  prune: 0.15
words:
  tokenize: auto
  truecase: true
align:
  aligner: hmm
  iterations: null
  agreement: true
  prior: 0.0
  prefix: 5
  symmetrize: grow-diag-final-and
  threshold: 0.5
lm:
  order: 3
  text: []
  arpa: []
  encoding: null
tune:
  method: mira
  start: usual
  iterations: 2
  nbest: 10
  restarts: 3
  max_sentences: 2000
seed: 1
threads: null
data:
  src_lang: en
  tgt_lang: de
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
