"""MixEHR-S: token records, training, prediction and the model file."""
