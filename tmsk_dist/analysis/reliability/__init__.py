"""The probability of a rare event, on an emulator. docs/reliability.md has the method."""
