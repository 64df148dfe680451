"""Methods in which one matrix Q for each bin makes the microphones independent, and NMF models the power of Q x.

`model` has what they share, and each method has a module of its own. ILRMA and AuxIVA are the case in which each
row of Q belongs to one source (`demixing`). `for_music` is the preset "music" of FastMNMF and its regularized form.
Equation numbers are those of Kamo et al. 2020, unless stated.
"""
