"""Where the next runs go, on plain arrays. `strategy` has the protocol, and each aim has a file or a folder."""
