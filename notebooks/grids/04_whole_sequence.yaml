# The linear ratio at the KKT point, for two members of P3 and three choices of weights.
# tvlib sweep 04_whole_sequence.ipynb grids/04_whole_sequence.yaml --out results/ratio
p: [1, 2]
weights: [1, [2, 1, 1], [1, 0.5, 0.5]]
starts: 3
