"""What runs any method: stages, fingerprints, the Runner, the run folder and sweeps."""
