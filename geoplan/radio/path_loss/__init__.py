"""The path-loss models. Each is one file, whose `MODEL` is a `propagation.PathLossModel`."""
