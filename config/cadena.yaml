# Cadena, "Mortality models based on the transform log(-log x)". All three models are fitted to 1960-1989.
# The window opens a year earlier only to give SL its reference year.
rerun: cadena
data: {source: hmd}
populations: [BEL, FRATNP, ITA, JPN, SWE, GBR_NP, USA]
sexes: [female, male]
ages: [60-89, 65-89, 60-94, 65-94]
window: {start: 1959}
origins: [1989]
horizon: 20
models:
  - {name: lc, options: {exclude_years: 1959}}
  - {name: cbd_ls, options: {exclude_years: 1959}}
  - {name: sl, options: {reference_year: 1959}}
