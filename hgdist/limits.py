"""This module sets the largest input that hgdist accepts. docs/reference/campaign-file.md lists these limits."""

CAMPAIGN_BYTES = 4 * 2**20
TABLE_BYTES = 64 * 2**20
FORMULA_LENGTH = 10_000
FORMULA_DEPTH = 100
STEPS = 2_000_000
GRID_POINTS = 2**20
LEVELS = 2048
LEVELS_WITH_DECAY = 64
LEVELS_WITH_JUMPS = 32  # with general Lindblad operators
RUN_BYTES = 8 * 2**30
RUNS = 1_000_000
STAGES = 100
ITERATIONS = 10_000_000
TRIALS = 256
ATOM_ELEMENTS = 100_000_000  # partial waves times radii squared
STRONG_FIELD_TERMS = 1e10  # in Lewenstein's integral
GAS_ATOMS = 20_000
GAS_MODES = 600  # of the laser across the beam
MEMBERS = 1000
PIXELS = 1024
ITERATIVE_EIGENSTATES = 200
DENSE_BFGS_UNKNOWNS = 6000
