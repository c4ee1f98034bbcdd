"""The path of a plate as one input goes up and down."""
