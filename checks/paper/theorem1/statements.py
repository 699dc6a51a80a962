"""Theorem 1 and (17) to (20) as claims."""

import sympy

from qbdlab.checks.claims import Claim
from qbdlab.checks.paper.theorem1.proof import Proof

_17 = (
    r"\sum_{i=1}^{S-1} \frac{\lambda_i}{\mu} \pi(i,1) + \sum_{i=s+1}^{S} "
    r"\frac{\lambda_i}{\mu} \pi(i,0)"
    r" < \sum_{i=1}^{c} i \pi(i,1) + c \left(\sum_{i=c+1}^{S-1} \pi(i,1) + (S-s) \pi(S,0)\right)"
)
_18 = (
    r"\pi(i,0) = \pi(S,0), \quad \pi(i,1) = \begin{cases} \alpha_i \pi(S,0) & s+1 \le i \le S-1 \\ "
    r"\alpha_s a^{s-i} \pi(S,0) & c \le i \le s \\ \alpha_s \beta_i a^{s-c} \pi(S,0) & "
    r"1 \le i \le c-1"
    r" \end{cases}"
    "\n"
    r"a = \frac{c\delta\mu}{\eta}, \quad \alpha_i = \sum_{j=1}^{S-i} a^j, \quad "
    r"\beta_i = \prod_{j=i+1}^{c} \frac{j\delta\mu}{\eta}"
)
_19 = (
    r"\pi(S,0) = \left[(S-s) + \sum_{i=s+1}^{S-1} \alpha_i + \alpha_s \left(a_{s-c} "
    r"\sum_{i=1}^{c-1} \beta_i + \sum_{i=c}^{s} a^{s-i}\right)\right]^{-1}"
)
_READING = "Our copy has a_(s-c) in (19), which we read as the power a^(s-c)."


def claims(proof: Proof) -> list[Claim]:
    idle, producing = proof.printed.balances
    families = [*producing[:4], idle[0], *producing[4:], idle[1]]  # the printed order
    lines = (
        f"{sympy.latex(k.expr)} = 0"
        + ("" if k.first == k.last else rf", \quad {k.first} \le i \le {k.last}")
        for k in families
    )
    section = "Section 3.7.1"
    return [
        Claim(
            "theorem1",
            "With exponential production, the system is stable if and only if (17) holds, "
            "where π is given by (18) and (19).",
            proof.whole,
            place=f"Theorem 1, {section}",
            latex="\n".join([_17, _18, _19]),
            reading=_READING,
        ),
        Claim(
            "eq17",
            "The drift condition, written out in π(i, 1), π(i, 0) and the λ_i.",
            lambda: proof.equation(17),
            place=f"(17), {section}",
            latex=_17,
        ),
        Claim(
            "eq18",
            "π(i, 0) = π(S, 0), and π(i, 1) / π(S, 0) is α_i, α_s·a^(s-i) or α_s·β_i·a^(s-c).",
            lambda: proof.equation(18),
            place=f"(18), {section}",
            latex=_18,
        ),
        Claim(
            "eq19",
            "1 / π(S, 0) = (S - s) + Σ α_i + α_s·(a^(s-c)·Σ β_i + Σ a^(s-i)).",
            lambda: proof.equation(19),
            place=f"(19), {section}",
            latex=_19,
            reading=_READING,
        ),
        Claim(
            "eq20",
            "The eight families of balance equations are π A = 0.",
            proof.equations,
            place=f"(20), {section}",
            latex="\n".join(lines),
        ),
    ]
