"""The method of analogues: a model that picks the path after an update.

A regressor predicts the next reading, but what saves messages is a path that stays within ε for long. At an
update, this model looks up the moments in the stream's own past that were most like the present
(neighbours.py), takes what followed each as a possible future (futures.py), and picks the path that would
have outlasted the most of them (paths.py). It assumes no distribution, so it learns set points, floors,
spikes and the turn of a day alike. The idea comes from weather forecasting.

It has no weights: its memory is the sender's ring of readings. A plan holds only its settings, which the
search chooses (settings.py). Nothing of it crosses the wire, and the receiver sees ordinary updates.
"""
