# Which of 20 conversions take place when α-pinene is heated? Data: Fuguitt and Hawkins 1947.
format_version: 1
model: "species pinene = 100, dipentene, alloocimene, pyronene, dimer"
data: data.csv
noise: {model: additive, shared: true}
conversions:
  between: [pinene, dipentene, alloocimene, pyronene, dimer]
  bounds: [1e-8, 1e-2]
criterion: BIC
delta: 2
