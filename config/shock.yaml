# The benchmark from 2019, scored on the pandemic and the years after it.
data: {source: hmd}
sexes: [female, male]
ages: [60-89, 0-99]
window: {kind: expanding, start: 1960}
origins: [2019]
horizon: 20
seed: 1
models:
  - naive
  - rwd
  - lc
  - lc_wls
  - lc_poisson
  - lc2
  - lee_miller
  - bms
  - lc_varying
  - hyndman_ullah
  - apc
  - rh
  - {name: rh, label: rh_hunt_villegas, options: {hunt_villegas: true}}
  - plat
  - cbd
  - cbd_ls
  - m6
  - m7
  - m8
  - wang
  - sl
  - brass
  - li_lee
  - product_ratio
  - pooled
  - ensemble
