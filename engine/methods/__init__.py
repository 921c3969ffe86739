"""Change detection methods: arrays in, scores out. `protocol` says what each provides."""
