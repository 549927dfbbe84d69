# Two species and three hypotheses. Each switch is estimated, or fixed at the value given.
format_version: 1
petab: petab.yaml
criterion: AIC
switches:
  inflow: 0
  conversion: 0
  degradation: 0
