"""One package a model: its likelihood, and its inference, data and plots where they are special."""
