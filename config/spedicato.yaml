# Spedicato and Clemente, "Mortality projection with demography and lifecontingencies", and a backtest of its models.
rerun: spedicato
data: {source: hmd}
populations: [ITA]
sexes: [female, male, total]
ages: [60-99]
origins: [1994]
horizon: 20
models:
  - lc
  - {name: lc_poisson, label: lc_logit, options: {link: logit, clip: 3}}
  - {name: cbd, options: {clip: 3}}
