"""What TeX's commands stand for. To use another symbol in a chapter, add it here."""


def _table(pairs: str) -> dict[str, str]:
    words = pairs.split()
    return {f"\\{name}": symbol for name, symbol in zip(words[::2], words[1::2], strict=True)}


LETTERS = _table("""
    alpha α  beta β  gamma γ  delta δ  epsilon ϵ  varepsilon ε  zeta ζ  eta η  theta θ  vartheta ϑ
    iota ι  kappa κ  lambda λ  mu μ  nu ν  xi ξ  pi π  rho ρ  varrho ϱ  sigma σ  tau τ  upsilon υ
    phi ϕ  varphi φ  chi χ  psi ψ  omega ω  ell ℓ  partial ∂
""")
UPRIGHT = _table("""
    Gamma Γ  Delta Δ  Theta Θ  Lambda Λ  Xi Ξ  Pi Π  Sigma Σ  Upsilon Υ  Phi Φ  Psi Ψ  Omega Ω
    infty ∞  top ⊤  nabla ∇  emptyset ∅  prime ′  dagger †  forall ∀  exists ∃  % %  # #  & &  _ _
    dots …  ldots …  cdots ⋯  vdots ⋮  ddots ⋱
""") | {"/": "/", ".": ".", "'": "′", "?": "?"}
OPERATORS = (
    _table("""
    times ×  cdot ⋅  circ ∘  otimes ⊗  odot ⊙  oplus ⊕  pm ±  mp ∓  div ÷  ast ∗  star ⋆  cup ∪
    cap ∩  setminus ∖  wedge ∧  vee ∨  le ≤  leq ≤  ge ≥  geq ≥  ne ≠  neq ≠  ll ≪  gg ≫  sim ∼
    simeq ≃  approx ≈  equiv ≡  propto ∝  in ∈  notin ∉  subset ⊂  subseteq ⊆  mid ∣  perp ⟂  to →
    rightarrow →  leftarrow ←  Rightarrow ⇒  Leftrightarrow ⇔  mapsto ↦
""")
    | {"-": "−", "*": "∗"}
    | {sign: sign for sign in "+=<>,;:!"}
)
OPENING = _table("{ {  lvert |  lVert ‖  langle ⟨  lfloor ⌊  lceil ⌈") | {"(": "(", "[": "["}
CLOSING = _table("} }  rvert |  rVert ‖  rangle ⟩  rfloor ⌋  rceil ⌉") | {")": ")", "]": "]"}
BARS = {"|": "|", r"\|": "‖", r"\vert": "|"}
LARGE = _table("sum ∑  prod ∏  int ∫  bigcup ⋃  bigcap ⋂")
ACCENTS = _table("hat ˆ  widehat ˆ  tilde ˜  widetilde ˜  bar ¯  overline ‾  dot ˙  ddot ¨")

FUNCTIONS = {
    *(r"\log", r"\ln", r"\exp", r"\sin", r"\cos", r"\tan", r"\sinh", r"\cosh", r"\tanh"),
    *(r"\arg", r"\dim", r"\det", r"\Pr"),
}
FUNCTIONS_WITH_LIMITS = {r"\max", r"\min", r"\lim", r"\sup", r"\inf"}

# Widths and heights, in ems.
SPACES = {r"\,": 0.167, r"\:": 0.222, r"\;": 0.278, r"\!": -0.167, r"\quad": 1, r"\qquad": 2}
SPACES |= {"\\ ": 0.333, "~": 0.333}
SIZES = {r"\big": 1.2, r"\Big": 1.8, r"\bigg": 2.4, r"\Bigg": 3.0}

# Each environment's brackets.
ENVIRONMENTS = {
    "aligned": ("", ""),
    "split": ("", ""),
    "matrix": ("", ""),
    "pmatrix": ("(", ")"),
    "bmatrix": ("[", "]"),
    "cases": ("{", ""),
}
