"""One file for each kind of evidence. See `protocol.Evidence`."""
