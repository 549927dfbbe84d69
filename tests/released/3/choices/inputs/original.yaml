model: |
  S -> P; v
  S = dose
data: plate.csv
choices:
  law:
    mass_action: "v := k * S"
    saturable: "v := vmax * S / (km + S)"
    logarithmic: "v := vmax * ln(1 + S / km)"
  loss:
    none:
    linear: "P -> ; kd * P"
delta: 2
