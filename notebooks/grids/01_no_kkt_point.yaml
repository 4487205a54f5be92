# Does the k^(-1/4) law hold for other weights, and off the plane x3 = 0?
# tvlib sweep 01_no_kkt_point.ipynb grids/01_no_kkt_point.yaml --out results/cusp
weights: [1, [1, 4, 4], [10, 3, 3]]
start:
  - [-0.5, 1, 0]
  - [-0.5, 1, 0.2]
