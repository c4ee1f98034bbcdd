"""The factors on one input at which a plate buckles."""
