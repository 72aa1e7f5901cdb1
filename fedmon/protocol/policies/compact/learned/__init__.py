"""The learned probabilities of a move. Both ends learn them from the view, so nothing of them is sent.

Eight cheap forecasts say where a stream may go next (`forecasts`). A small network, shared by the group,
reads how each has done lately, and gives each a share, a spread and an offset (`network`). That mixture
codes the move, and the network takes a step towards it (`mixture`). A bad forecast costs next to nothing,
since it gets no share. A plan can add a seasonal profile and a tuned model to the forecasts (`advice`).

None of this has a bearing on the view: only on how many bits it takes. Lengths are in bins, and positions
count from the middle of the stream's latest bin.
"""
