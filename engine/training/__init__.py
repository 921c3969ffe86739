"""Training of change networks. `architectures`, `learner` and `export` import PyTorch: import them only to train."""
