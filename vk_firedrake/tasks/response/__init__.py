"""Small harmonic motion about a static state. Time goes as exp(iωt)."""
