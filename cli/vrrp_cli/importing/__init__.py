"""Other products' files as our manifests. What cannot be carried over is told, with its line."""
