"""Self-contained HTML reports: arrays and numbers in, text out."""
