"""The fixed names in a neural model's folder. Importing this module does not import torch."""

# These are the values of "kind" in the manifest.
NEURAL_KIND = "neural"
CTRANSLATE2_KIND = "ctranslate2"

WEIGHTS = "weights.safetensors"
# A checkpoint is a model folder with this file added, which holds what resuming needs.
TRAINING_STATE = "training.safetensors"
JOINT_VOCABULARY = "joint.spm"  # A model with a vocabulary for each language has two other files instead.
WORD_LIST = "words.json"
