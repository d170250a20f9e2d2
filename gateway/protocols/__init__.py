"""One module per wire protocol: its decoder, and the encoder its simulator uses."""
