def rounding_error(work, box, state):
    return 0.0
