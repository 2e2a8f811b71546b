"""A site's server: `heatloop init` writes its folder, and `heatloop doctor` checks it."""
