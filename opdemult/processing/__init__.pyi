from .nmo import nmo_correct as nmo_correct
