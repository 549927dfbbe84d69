# Heat of hardening of cement against four ingredients: 16 linear regressions.
format_version: 1
regression: {data: hald.csv, response: heat, family: linear}
criterion: AIC
