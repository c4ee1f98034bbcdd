"""Tables, figures, fields and checkpoints."""
