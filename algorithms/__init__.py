"""The Processing provider and its algorithms: thin wrappers that hold no image processing."""
