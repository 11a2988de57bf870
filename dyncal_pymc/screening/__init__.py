"""Which standards a curve can rest on. A rule about suspect readings is one function in ``detectors.py``."""
