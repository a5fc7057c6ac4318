"""One randomization of each kind, written once on a `Stepper`. Where an engine has a fast path for it, that serves."""
