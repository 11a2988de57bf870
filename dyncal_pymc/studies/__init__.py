"""Work that takes many fits.

study          methods scored against the truth on simulated records
validation     methods scored on a real record, by hiding its standards or reading its checks
comparison     models ranked by how well they predict
crosscheck     NUTS against SIR on one posterior
batch          unrelated records, each fitted by itself
"""
