"""The fixed names in a neural model's folder. Importing this module does not import torch."""

# These are the values of "kind" in the manifest.
NEURAL_KIND = "neural"
MASK_PREDICT_KIND = "mask_predict"  # This is also the name of its architecture.
CTRANSLATE2_KIND = "ctranslate2"

WEIGHTS = "weights.safetensors"
# A checkpoint is a model folder with this file added, which holds what resuming needs.
TRAINING_STATE = "training.safetensors"
# This is the file's name without its suffix. A model with a vocabulary for each language has two other files instead.
JOINT_VOCABULARY = "joint"
WORD_LIST = "words.json"
SHORTLIST = "shortlist.npy"  # This has two arrays, one after the other.

# A run keeps its corpus as token ids in this folder, which has this file with the checksums of its vocabularies.
ENCODED = "encoded"
ENCODED_VOCABULARIES = "vocabularies.json"
ENCODED_SIZES = "sizes.json"
LINKS = "links"  # This folder of a run has the source position of each target subword.
MATCHES = "matches"  # This one has the near match of each training pair.
