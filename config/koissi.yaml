# Koissi and Shapiro, "The Lee-Carter model under variable age-specific parameters", and a backtest of their remedies.
rerun: koissi
data: {source: hmd}
populations: [FIN, BGR, HUN, LTU, RUS]
sexes: [female]
ages: [0-99]
window: {start: 1955}
origins: [1998]
horizon: 15
models:
  - lc_varying
  - {name: lc_varying, label: lc_varying_graduated, options: {graduate: 1000}}
  - {name: lc_varying, label: lc_varying_last_10, options: {windows: 10, degree: 1}}
  - lc
