"""Gene expression by tau-leaping: mRNA is made and decays, and makes a protein that decays."""

from arrayrqmc.models import Recurrence, binomial, poisson


class GeneExpression(Recurrence):
    transcription: float = 20.0
    translation: float = 4.0
    mrna_decay: float = 1.0
    protein_decay: float = 0.2
    leap: float = 0.25
    horizon: int = 16

    outputs = ("protein",)
    uniforms_per_step = 4
    start = (0, 0)

    def step(self, state, u, j):
        mrna, protein = state
        # Decays are binomial, so that no count falls below zero.
        return (
            mrna + poisson(u[0], self.transcription * self.leap) - binomial(u[1], mrna, self.mrna_decay * self.leap),
            protein
            + poisson(u[2], self.translation * mrna * self.leap)
            - binomial(u[3], protein, self.protein_decay * self.leap),
        )

    def cost(self, state, j):
        return state[1] if j == self.horizon else 0

    def exact(self):
        """The rates are linear, so the means follow the same recurrence."""
        mrna = protein = 0.0
        for _ in range(self.horizon):
            protein += (self.translation * mrna - self.protein_decay * protein) * self.leap
            mrna += (self.transcription - self.mrna_decay * mrna) * self.leap
        return {"protein": protein}
