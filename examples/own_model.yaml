# mortbench run examples/own_model.yaml
data: {source: pymort}
ages: [60-89]
models:
  - lc
  - damped_trend.py:DampedTrend
  - {name: "damped_trend.py:DampedTrend", label: strongly_damped, options: {damping: 0.9}}
