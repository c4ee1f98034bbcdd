"""Studies that solve many times: convergence, adaptivity and sweeps."""
