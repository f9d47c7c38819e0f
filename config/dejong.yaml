# De Jong and Marshall (2007), "Mortality projection based on the Wang transform", and how it fared after 2000.
rerun: dejong
data: {source: hmd}
populations: [AUS]
sexes: [female]
ages: [0-100]
window: {start: 1921}
origins: [2000]
horizon: 19
models:
  - wang
  - {name: wang, label: wang_tilt, options: {tilt: true}}
  - lc
