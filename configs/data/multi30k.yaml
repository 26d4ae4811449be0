# @package _global_
# Image captions as people wrote them, in en, de, fr and cs.
data:
  name: multi30k
  builtin: multi30k
  src_lang: en
  tgt_lang: de
