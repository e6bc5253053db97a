"""The probability of a rare event, on an emulator. docs/reliability-method.md has the method."""
