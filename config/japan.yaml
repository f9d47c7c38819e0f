# Japan and its 47 prefectures, from the Japanese Mortality Database. No account is needed.
data: {source: jmd}
sexes: [female, male]
ages: [60-89, 0-99]
window: {start: 1975}
origins: [1999, 2004, 2009]
horizon: 15
last_year: 2019
models: [naive, rwd, lc, lc_poisson, lee_miller, hyndman_ullah, apc, plat, cbd, cbd_ls, m7, sl, wang, li_lee, pooled, ensemble]
