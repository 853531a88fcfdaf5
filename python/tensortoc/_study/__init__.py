"""What is done with a problem: a solve, a spectrum, sweeps, sensitivities, and fits to observations."""
