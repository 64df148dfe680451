"""The FastMNMF family, ILRMA and AuxIVA."""
