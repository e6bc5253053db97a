"""Where a store's bytes are: folders, object storage, and their locks."""
