# Brouhns, Denuit and Van Keilegom (2004), "Bootstrapping the Poisson log-bilinear model", and how it fared after 2000.
rerun: brouhns
data: {source: hmd}
populations: [BEL]
sexes: [female, male]
ages: [0-94]
window: {start: 1950}
origins: [2000]
horizon: 19
models:
  - lc_poisson
  - {name: lc_poisson, label: lc_poisson_ma1, options: {order: [0, 1, 1]}}
  - lc
