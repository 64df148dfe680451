"""AuxIVA (Ono 2011) with the time-varying Gaussian model, in plain float64: ILRMA with one flat basis."""

from offline.reference.diagonalized.ilrma import DefaultIlrma


class AuxIva(DefaultIlrma):
    """`bases` are ones, (N, 1, F)."""

    def iterate(self) -> None:
        # With no spare row, this sets each level to its output's mean power over frequency.
        self.activations = self.activations * self.activation_ratio()
        self.update_demixer()
